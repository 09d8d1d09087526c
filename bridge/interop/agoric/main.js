// `node dist/peer.js PORT` gives each loopback connection a machine of its own, one message a line.
import "./lockdown.js";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import { startMachine } from "./kernel.js";

const server = createServer({ noDelay: true }, (socket) => {
  const receive = startMachine((message) => socket.write(`${message}\n`));
  createInterface({ input: socket })
    .on("line", receive)
    .on("error", () => socket.destroy());
});
server.listen(Number(process.argv[2] ?? 0), "127.0.0.1", () => {
  process.stdout.write(`tcp://127.0.0.1:${server.address().port}\n`);
});
