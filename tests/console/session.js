// A test of the console: a server and a tab of its own, and a failure if the browser complains of anything.

import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { launchBrowser, serveConsole, waitUntil } from "./harness.js";

/** It has no spaces, so that it can be a client's name. */
export const MARKUP = "<img/src=x/onerror=alert(1)><marquee>hi</marquee>";

let browser;
before(async () => (browser = await launchBrowser()));
after(() => browser.close());

/** `expected` matches the browser's complaints that the test provokes, such as a 403. */
export function consoleTest(name, { flags = [], expected, ...contextOptions }, body) {
  test(name, async (t) => {
    const server = await serveConsole(...flags);
    const context = await browser.newContext(contextOptions);
    t.after(() => context.close().finally(server.stop));
    const page = await context.newPage();
    const complaints = [];
    page.on("pageerror", (error) => complaints.push(error.stack));
    page.on("dialog", (dialog) => complaints.push(`a dialog: ${dialog.message()}`) && dialog.dismiss());
    // Violations of the content security policy come this way too.
    page.on("console", (message) => {
      if (message.type() === "error" && !expected?.test(message.text())) complaints.push(message.text());
    });
    try {
      await body({ t, page, ...server, ...actions(page, server.url) });
    } finally {
      assert.deepEqual(complaints, []);
    }
  });
}

function actions(page, url) {
  return {
    open: (path) => page.goto(`${url}#/${path}`),
    see: (text, within = page) => within.getByText(text).filter({ visible: true }).first().waitFor(),
    press: (name, within = page) => within.getByRole("button", { name, exact: true }).click(),
    follow: (name) => page.getByRole("link", { name, exact: true }).first().click(),
    region: (name) => page.getByRole("region", { name, exact: true }),
    /** Waits until a table's column reads so. */
    async seeColumn(table, number, wanted) {
      const cells = page.getByRole("table", { name: table }).locator(`td:nth-child(${number})`);
      let seen;
      const matches = async () => String((seen = await cells.allTextContents())) === String(wanted);
      await waitUntil(matches).catch(() => assert.deepEqual(seen, wanted));
    },
  };
}
