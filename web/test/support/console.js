// What the console's tests share.

import assert from "node:assert/strict";
import { eventually } from "./head.js";

/** Any uncaught error, breach of the content policy or request to another host fails the test. */
export async function openConsole(t, context, head, { path, token = head.admin.token, viewport } = {}) {
  const page = await context.newPage();
  if (viewport) await page.setViewportSize(viewport);
  const faults = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error));
  page.on("console", (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => new URL(request.url()).host === head.address || faults.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`http://${head.address}/${token ? `#token=${token}` : ""}`);
  if (path) await go(page, path);
  return page;
}

export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();
export const output = (page) => page.getByRole("region", { name: "Output" });
export const field = (page, name) => page.getByLabel(new RegExp(`^${name}`)).first();
export const errorBeside = (page, name) => field(page, name).locator("+ .field-error");

export async function callAndRead(page) {
  await press(page, "Call");
  await output(page).getByRole("button", { name: "JSON" }).click();
  return output(page).locator("pre").textContent();
}

export const status = (page) => output(page).getByRole("status");
export const go = (page, path) => page.evaluate((hash) => location.assign(hash), `#${path}`);
export const hasFocus = (locator) => locator.evaluate((element) => element === document.activeElement);
export const answer = (page, name) => press(page.getByRole("alertdialog"), name);

/** Presses a button that copies, and gives what it copied. */
export async function copyWith(page, label, within = page) {
  await page.evaluate(() => navigator.clipboard.writeText(""));
  await press(within, label);
  return eventually("it is copied", () => page.evaluate(() => navigator.clipboard.readText()));
}
