import assert from "node:assert/strict";
import { consoleTest } from "./session.js";

const field = (page, name) => page.getByLabel(name, { exact: true });

consoleTest("edits apply together or not at all", { expected: /status of 400/ }, async (session) => {
  const { page, redis, open, see, press } = session;
  await open("configuration");
  await field(page, "maxmemory-policy").selectOption("allkeys-lru");
  await field(page, "maxmemory").fill("plenty");
  await page.getByLabel("Search directives").fill("tcp-keepalive");
  await see("2 edits staged");
  await press("Apply");
  await page.locator("#directive-maxmemory[aria-invalid=true]:focus").waitFor();
  assert.match(await page.locator("#directive-maxmemory-error").textContent(), /maxmemory/);
  assert.deepEqual(await redis.config("GET", "maxmemory-policy"), ["maxmemory-policy", "noeviction"]);

  await field(page, "maxmemory").fill("1gb");
  await page.keyboard.press("Enter");
  await see("Applied 2 changes");
  assert.equal(await field(page, "maxmemory").inputValue(), "1073741824");
  assert.deepEqual(await redis.config("GET", "maxmemory-policy"), ["maxmemory-policy", "allkeys-lru"]);
  await page.getByLabel("Search directives").fill("maxmemory");
  await page.getByRole("combobox", { name: "Show" }).selectOption("Changed");
  assert.deepEqual(await page.locator(".directive:visible label").allTextContents(), ["maxmemory", "maxmemory-policy"]);
});

consoleTest(
  "edits outlast a visit to another page, until discarded",
  {},
  async ({ page, open, see, press, follow }) => {
    await open("configuration");
    await see("Seconds of silence after which a client is disconnected");
    assert.equal(await field(page, "databases").isEditable(), false);
    await field(page, "timeout").fill("77");
    await follow("Memory");
    await see("Where it goes");
    await follow("Configuration");
    await see("1 edit staged: timeout");
    await press("Discard");
    assert.equal(await field(page, "timeout").inputValue(), "0");
  },
);

consoleTest("a secret is set and never shown", { expected: /status of 401/ }, async ({ page, open, see, press }) => {
  await open("configuration?search=requirepass");
  await field(page, "requirepass").fill("hunter2");
  await press("Apply");
  await see("Applied 1 change");
  assert.equal(await field(page, "requirepass").inputValue(), "");
  await page.reload();
  await field(page, "Password").fill("hunter2");
  await page.keyboard.press("Enter");
  assert.equal(await field(page, "requirepass").inputValue(), "");
  await press("Set requirepass to empty");
  await press("Apply");
  await see("Applied 1 change");
  await press("Sign out");
  await page.getByRole("button", { name: "Sign in" }).waitFor();
  await field(page, "requirepass").waitFor();
});
