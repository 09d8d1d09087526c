// Takes the picture of the console that the docs show: `npm run screenshot`. It needs git and vim.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { launch } from "./browser.js";
import { go } from "./console.js";
import { Head } from "./head.js";
import { enter, shows } from "./terminal.js";

/** It keeps to the console's own sixteen colours. */
const VIMRC = `set number tabstop=4 nowrap scrolloff=0 background=dark
syntax on
highlight Statement ctermfg=5
highlight Type ctermfg=6
highlight Constant ctermfg=2
highlight Comment ctermfg=8
highlight LineNr ctermfg=8
highlight StatusLineNC cterm=NONE ctermbg=0 ctermfg=7
highlight StatusLineTerm cterm=NONE ctermbg=0 ctermfg=7
`;

const checkout = fileURLToPath(new URL("../../..", import.meta.url));
const [head, browser] = await Promise.all([Head.start(), launch()]);
try {
  const home = head.folder();
  writeFileSync(join(home, ".bash_profile"), String.raw`PS1='\[\e[32m\]dev1\[\e[m\] \[\e[34m\]alknet\[\e[m\] $ '`);
  writeFileSync(join(home, ".vimrc"), VIMRC);
  for (const [node, scheme] of Object.entries({ "ci-runner": "wss", dev1: "quic", "gpu-box": "tls" })) {
    await head.worker(node, checkout, scheme, { HOME: home, SHELL: "/bin/bash" });
  }
  const viewport = { width: 1280, height: 760 };
  const page = await browser.newPage({ viewport, deviceScaleFactor: 2, colorScheme: "dark" });
  page.setDefaultTimeout(60_000);
  await page.goto(`http://${head.address}/#token=${head.admin.token}`);
  const otherShell = { terminal: { cols: 80, rows: 24 }, job: { name: "server" } };
  await (await head.connect()).call("/dev1/bash/spawn", otherShell);
  await go(page, "/dev1/terminal");
  await shows(page, "dev1 alknet $");
  await enter(page, "vim -n examples/worker/main.go -c 'normal 18Gzt' -c 'botright terminal ++rows=8 bash -l'");
  await shows(page, /^!bash/);
  await shows(page, "dev1 alknet $");
  await enter(page, "git --no-pager log --oneline --no-decorate -4; ls --color -d */");
  await shows(page, /callproto\//);
  await page.screenshot({ path: process.argv[2] });
} finally {
  await browser.close();
  await head.close();
}
