// Copies xterm.js from node_modules to ../console/xterm, where Go embeds it and git ignores it.

import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";

const here = fileURLToPath(new URL(".", import.meta.url));
const target = join(here, "../console/xterm");
const { dependencies } = JSON.parse(readFileSync(join(here, "package.json"), "utf8"));

rmSync(target, { recursive: true, force: true });
mkdirSync(target);
copyFileSync(join(here, "node_modules/@xterm/xterm/css/xterm.css"), join(target, "xterm.css"));
let licences = "";
for (const name of Object.keys(dependencies)) {
  const folder = join(here, "node_modules", name);
  copyFileSync(join(folder, "lib", `${basename(name)}.mjs`), join(target, `${basename(name)}.js`));
  licences += `==== ${name}: LICENSE\n\n${readFileSync(join(folder, "LICENSE"), "utf8")}\n`;
}
// This comes last, because make and tools/dist take it as the sign of a whole copy.
writeFileSync(join(target, "LICENSES"), licences);
