import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

const executablePath =
  process.env.CHROMIUM ??
  ["chromium", "chromium-browser", "google-chrome"]
    .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
    .find(existsSync);

/** The options of a suite that needs the browser. In CI it is never skipped, so a missing browser fails it. */
export const needsChromium = {
  skip: !executablePath && process.env.CI !== "true" && "no Chromium on PATH: install it, or set CHROMIUM",
};

export function launch() {
  if (!executablePath) throw new Error("no Chromium on PATH: install it, or set CHROMIUM");
  return chromium.launch({ executablePath, args: ["--disable-gpu"] });
}
