import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium, firefox } from "playwright-core";

/** `needs` is the options of a suite. In CI a suite is never skipped, so a missing browser fails it. */
function find(title, variable, names) {
  const folders = process.env.PATH.split(delimiter);
  const candidates = names.flatMap((name) => folders.map((folder) => join(folder, name)));
  const found = process.env[variable] ?? candidates.find(existsSync);
  const missing = `no ${title} on PATH: install it, or set ${variable}`;
  return {
    needs: { skip: !found && process.env.CI !== "true" && missing },
    path() {
      if (!found) throw new Error(missing);
      return found;
    },
  };
}

// The headless shell draws no browser around the page, and so takes a third less time.
const ourChromium = find("Chromium", "CHROMIUM", [
  "chromium-headless-shell",
  "chromium",
  "chromium-browser",
  "google-chrome",
]);
const ourFirefox = find("Firefox", "FIREFOX", ["firefox-esr", "firefox"]);

export const needsChromium = ourChromium.needs;
export const needsFirefox = ourFirefox.needs;

export function launch(...flags) {
  return chromium.launch({ executablePath: ourChromium.path(), args: ["--disable-gpu", ...flags] });
}

/** With this channel Playwright speaks WebDriver BiDi, which a stock Firefox knows. By default it needs a patched one. */
export async function launchFirefox() {
  const browser = await firefox.launch({
    executablePath: ourFirefox.path(),
    channel: "moz-firefox",
    // The tests need only 127.0.0.1, and Firefox should reach nothing else.
    firefoxUserPrefs: { "network.dns.disabled": true, "network.proxy.type": 0 },
  });
  // Playwright sets a colour scheme for every context, with a command that Firefox ESR lacks. No option turns that off.
  const session = browser._connection.toImpl(browser)._browserSession;
  const send = session.send.bind(session);
  session.send = async (method, params) =>
    method === "emulation.setMediaFeaturesOverride" ? {} : send(method, params);
  return browser;
}
