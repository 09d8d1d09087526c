# Becomes systemd, as process 1 of new namespaces, on a root that is empty but for the machine's /usr.
# Its root user is nobody outside, so it can change neither that /usr nor the kernel's settings.
set -eu
PATH=/usr/sbin:/usr/bin

mount -t tmpfs -o mode=755 root /mnt
cd /mnt
mkdir -p dev etc home old proc root run srv sys tmp usr var/lib var/tmp
chmod 1777 tmp var/tmp
ln -s usr/bin usr/sbin usr/lib usr/lib64 .
mount --rbind /usr usr

# The machine's own units, generators and accounts stay out. Only the journal starts by itself.
for folder in local lib/systemd/system lib/systemd/system-generators lib/sysusers.d; do
  mount -t tmpfs -o mode=755 empty "usr/$folder"
done
units=usr/lib/systemd/system
cp /$units/{sysinit,basic,multi-user,network-online,shutdown}.target /$units/systemd-journald.{service,socket} $units
mkdir $units/sysinit.target.wants
ln -s ../systemd-journald.service $units/sysinit.target.wants

cp -r /etc/alternatives /etc/os-release /etc/profile etc
echo 'root:x:0:0::/root:/bin/bash' >etc/passwd
echo 'root:x:0:' >etc/group
echo '127.0.0.1 localhost head.example.com' >etc/hosts

mount -t proc proc proc
mount -t sysfs -o ro sys sys
mount -t cgroup2 cgroup sys/fs/cgroup
mount -t tmpfs -o mode=755 dev dev
for device in null zero full random urandom tty; do
  touch dev/$device
  mount --bind /dev/$device dev/$device
done
mkdir dev/pts
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx

pivot_root . old
umount --lazy old
mount --make-rshared /
exec env container=other /usr/lib/systemd/systemd --unit=multi-user.target
