import { type Browser, chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished } from 'vitest';
import { PASSWORD } from '../support/api.js';
import { findProgram, needs } from '../support/basics.js';

let launched: Promise<Browser> | undefined;
// Files share a worker, and so this module. A later one launches its own, which ends with the worker.
afterAll(async () => {
  await (await launched)?.close();
  launched = undefined;
});

/** A page of its own in real Chromium. A console error, a breach of the policy or an outside request fails the test. */
export async function openConsole(context, url: string, options = {}) {
  const executablePath = findProgram('chromium');
  needs(context, 'chromium', executablePath);
  launched ??= chromium.launch({ executablePath });
  const profile = await (await launched).newContext(options);
  const page = await profile.newPage();
  page.setDefaultTimeout(20_000);
  const faults: string[] = [];
  /** Chromium logs each refused request as an error, so a test names the statuses that it provokes. */
  const provoked = new Set<string>();
  await profile.route(
    (address) => address.origin !== new URL(url).origin,
    (route) => {
      faults.push(`outside request: ${route.request().url()}`);
      return route.abort();
    },
  );
  await page.addInitScript(() =>
    addEventListener('securitypolicyviolation', (event) => console.error(`CSP: ${event.violatedDirective}`)),
  );
  page.on('console', (message) => {
    const status = /^Failed to load resource: .*?(\d{3}|ERR_\w+)/.exec(message.text())?.[1];
    if (message.type() === 'error' && !provoked.has(status)) faults.push(message.text());
  });
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('dialog', (dialog) => {
    faults.push(`dialog: ${dialog.message()}`);
    return dialog.dismiss();
  });
  onTestFinished(async () => {
    await profile.close();
    expect(faults).toEqual([]);
  });
  const reply = await page.goto(url);
  const button = (name: string, within = page) => within.getByRole('button', { name, exact: true });
  return {
    page,
    reply,
    button,
    provoke: (status: number | string) => provoked.add(String(status)),
    see: (text: string | RegExp, within = page) => within.getByText(text).first().waitFor(),
    panel: (name: string) => page.getByRole('region', { name, exact: true }),
    follow: (name: string) => page.getByRole('link', { name, exact: true }).first().click(),
    async logIn(username = 'admin', password = PASSWORD) {
      await page.getByLabel('User name').fill(username);
      await page.getByLabel('Password').fill(password);
      await page.keyboard.press('Enter');
    },
  };
}
