"""Uses a node with paramiko. Arguments: an ssh_config, a host in it, and an empty folder on the node."""

import io
import os
import re
import sys

import paramiko

config_file, target, folder = sys.argv[1:]
user, _, host = target.rpartition("@")
with open(config_file) as file:
    text = file.read()
config = paramiko.SSHConfig.from_text(text).lookup(host)

client = paramiko.SSHClient()
client.load_host_keys(config["userknownhostsfile"].replace("%%", "%"))
if "proxycommand" in config:
    # paramiko knows neither %n nor HostKeyAlias.
    command = re.search(r"ProxyCommand (.*)", text)[1].replace("%n", host)
    client.connect(config["hostkeyalias"], sock=paramiko.ProxyCommand(command), username="anyone", password="")
else:
    client.connect(config["hostname"], int(config["port"]), user, key_filename=config["identityfile"])

stdin, stdout, stderr = client.exec_command("tr a-z A-Z; echo oops >&2; exit 5")
stdin.write("typed")
stdin.channel.shutdown_write()
assert (stdout.read(), stderr.read(), stdout.channel.recv_exit_status()) == (b"TYPED", b"oops\n", 5)

sftp = client.open_sftp()
assert sftp.normalize(".") == os.path.dirname(folder)
sftp.chdir(folder)
data = os.urandom(1 << 20)
sftp.putfo(io.BytesIO(data), "data")
fetched = io.BytesIO()
sftp.getfo("data", fetched)
assert fetched.getvalue() == data

with sftp.open("data", "r+") as file:
    file.seek(10)
    file.write(b"middle")
    file.seek(8)
    assert file.read(10) == data[8:10] + b"middle" + data[16:18]
    file.truncate(16)
    assert file.stat().st_size == 16
with sftp.open("data", "a") as file:
    file.write(b"end")
with sftp.open("data") as file:
    assert file.read() == data[:10] + b"middleend"

sftp.symlink("data", "link")
assert sftp.readlink("link") == "data"
sftp.truncate("link", 3)
sftp.utime("data", (1000, 2000))
assert (sftp.stat("link").st_mtime, sftp.stat("link").st_size) == (2000, 3)
assert sftp.listdir() == ["data", "link"]
for refused in (
    lambda: sftp.open("data", "wx"),
    lambda: sftp.rename("link", "data"),
    lambda: sftp.chown("data", 1, 1),
    lambda: sftp.stat("missing"),
):
    try:
        refused()
    except OSError:
        continue
    raise AssertionError("it was not refused")
client.close()
print("all held")
