import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, tempDir, until } from '../support/basics.js';
import { fromAll, shop } from '../support/documents.js';
import { addUser, USER_PASSWORD } from '../support/people.js';
import { startTestServer } from '../support/server.js';
import { openConsole } from './browser.js';

const SHOP = '/#/default_tenant/deployments/shop';

test('log in, watch a scale-out appear, override the count, pin, pause and log out', async (context) => {
  const server = await startTestServer();
  await server.apply(shop({ group: { cooldown: 60 } }));
  await server.run(12, fromAll(50));
  const { page, reply, logIn, see, button, panel, follow, provoke } = await openConsole(context, server.url);
  expect(reply.headers()['content-security-policy']).toMatch(
    /^default-src 'none';(?!.*(unsafe|http|\*)).*frame-ancestors 'none'/,
  );
  provoke(401);
  await logIn('admin', 'wrong');
  await see('The user name or password is wrong.');
  await logIn();
  await follow('shop');
  await see(/web stays at 2: .* is 50, not above 80/);
  expect(await page.evaluate(() => document.cookie)).toBe('');

  await server.run(6, fromAll(95));
  await see('2 → 3', panel('Decisions'));
  await see('web_3', panel('Instances'));
  await see(/cooling down/, panel('Now on web'));
  await panel('Executions').getByText('scale web to 3').click();
  await see('web_3 is started', panel('Executions'));
  const chart = page.getByRole('slider', { name: 'Time in the chart of Instances' });
  await chart.press('End');
  await until(async () => /count 3, max 5, 2 → 3: .*above 80/.test(await chart.getAttribute('aria-valuetext')));
  await chart.press('Home');
  await until(async () => (await chart.getAttribute('aria-valuetext')).includes('count no data'));

  // By keyboard alone, and the focus comes back.
  await button('Set instances').press('Enter');
  await page.keyboard.type('5');
  await page.keyboard.press('Enter');
  await see('admin set the count to 5');
  await until(async () => (await server.count()) === 5);
  expect(await page.evaluate(() => document.activeElement.textContent)).toBe('Set instances');

  const dialog = page.getByRole('dialog');
  provoke(400);
  await button('Pin').click();
  await page.getByRole('spinbutton').fill('4');
  await page.getByLabel('Pin for').fill('soon');
  await button('Pin', dialog).click();
  await see('Pin for: "soon" is not a duration', dialog);
  await page.getByLabel('Pin for').fill('2h');
  await button('Pin', dialog).click();
  await see(/pinned at 4 by admin/);
  await button('Pause').click();
  await page.getByLabel('What to stop').selectOption('in');
  await button('Pause', dialog).click();
  await see('Paused web');
  expect((await server.list('nodes'))[0]).toMatchObject({
    pin: { count: 4 },
    pause: { out: null, in: { by: 'admin' } },
  });
  await button('Resume').click();
  await button('Resume', dialog).click();
  await see('Resumed web');
  expect((await server.explain()).conditions).toEqual([]);

  await button('Log out').click();
  await button('Log in').waitFor();
  expect([await page.context().cookies(), await server.list('tokens/list')]).toEqual([[], []]);
});

test('a trial lists the heals that a group would have run, and runs none', async (context) => {
  const server = await startTestServer();
  await server.apply(shop({ policies: null }));
  await server.run(5, { web_1: 50, web_2: 50 });
  await server.run(20, { web_1: 50 });
  const { page, logIn, see, follow, panel } = await openConsole(context, server.url + SHOP);
  await logIn();
  await follow('Attach a group');
  const editor = page.getByLabel('The group, as YAML');
  await editor.fill('members: [web]\npolicies:\n  alive: { type: heal, metric: cpu, after: 10s, grace: 0s }\n');
  await editor.press('Control+Enter');
  const outcome = panel('What it would have done');
  await see('heal web_2', outcome);
  await see(/alive: web_2 has not sent cpu for 10s/, outcome);
  expect(await outcome.locator('tbody tr').count()).toBe(1);
  expect((await server.list('executions')).map(({ workflow_id }) => workflow_id)).toEqual(['install']);
});

test('attach a group, with its error at its line and a trial first; then edit and detach it', async (context) => {
  const server = await startTestServer();
  await server.apply(shop({ policies: null }));
  await server.run(30, { web_1: 90, web_2: 90 });
  const { page, logIn, see, button, follow, provoke, panel } = await openConsole(context, server.url + SHOP);
  await logIn();
  await see('Nothing scales this deployment');
  await follow('Attach a group');
  const editor = page.getByLabel('The group, as YAML');
  const text = (await editor.inputValue())
    .replace('window: 1m', 'window: 10s')
    .replace('stability: 30s', 'stability: 2s');
  provoke(400);
  await editor.fill(text.replace('window', 'windw'));
  await button('Attach').click();
  await button('Line 9').click();
  expect(await editor.evaluate((area) => area.value.slice(area.selectionStart, area.selectionEnd))).toBe(
    '    windw: 10s',
  );
  expect(await page.locator('.sheet li').nth(8).textContent()).toContain('did you mean "window"?');

  await editor.fill(text);
  await editor.press('Control+Enter');
  const outcome = panel('What it would have done');
  await see('2 → 3', outcome);
  await see('cpu is load', outcome);
  expect(await outcome.getByRole('slider', { name: 'Instances of web' }).getAttribute('aria-valuetext')).toContain(
    'would be 3, recorded 2',
  );
  await page.getByLabel('falls as instances are added').uncheck();
  await see('cpu does not depend on the count', outcome);
  expect([await server.list('deployments/shop/groups'), await server.count()]).toEqual([[], 2]);

  await button('Attach').click();
  await follow('Edit scaling');
  await editor.fill((await editor.inputValue()).replace('above: 80', 'above: 95'));
  // The text outlasts the session.
  provoke(401);
  await server.ok('DELETE', `/tokens/${(await server.list('tokens/list'))[0].id}`);
  await button('Save').click();
  await see('Your session has ended');
  await logIn();
  await button('Save').click();
  await see('Saved scaling');
  expect((await server.list('deployments/shop/groups'))[0].policies.load).toMatchObject({
    window: 10,
    high: { above: 95 },
  });
  await button('Detach scaling').click();
  await button('Detach', page.getByRole('dialog')).click();
  await see('Nothing scales this deployment');
});

test('HTML in a name shows as text, on a dark phone, where nothing overflows', async (context) => {
  const html = '<img src=x onerror=alert(1)></script><b>bold</b>';
  const server = await startTestServer();
  expect((await server.put({ ...shop(), deployment: encodeURIComponent(html) })).status).toBe(400);
  await server.apply(shop({ policy: { metric: html } }));
  await server.run(6, fromAll({ [html]: 50 }));
  await server.ok('POST', '/metrics', { deployment: html, node: 'web', metric: 'cpu', value: 1 });
  await server.ok('POST', '/deployments/shop/pause', { reason: html });
  const phone = { viewport: { width: 375, height: 700 }, colorScheme: 'dark' };
  const { page, logIn, see, button, follow, provoke, panel } = await openConsole(context, server.url, phone);
  const check = async (within = page) => {
    await see(html, within);
    expect(await page.locator('main img, main script, b:text-is("bold")').count()).toBe(0);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
  };
  await logIn();
  await check();
  expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe('rgb(14, 19, 24)');
  await follow('shop');
  await check(panel('Policies and instances'));
  await follow('Edit scaling');
  await button('Try on history').click();
  await check(panel('What it would have done'));
  await follow('Metrics');
  await check(panel('Matching nothing'));
  await check(panel('Arriving in the last 5m'));
  provoke(404);
  await page.goto(`${server.url}/#/default_tenant/deployments/${encodeURIComponent(html)}`);
  await check(page.getByRole('alert'));
});

test("controls follow the user's role in the chosen tenant, and an outage is told", async (context) => {
  const server = await startTestServer();
  await server.apply(shop());
  await addUser(server, 'vera', ['viewer']);
  await server.ok('POST', '/tenants/lab');
  await server.ok('PUT', '/tenants/users', { username: 'vera', tenant_name: 'lab', role: 'operator' });
  const { page, logIn, see, follow, panel, provoke } = await openConsole(context, server.url + SHOP);
  const controls = async () => {
    await see('threshold', panel('Policy groups'));
    return page.locator('main button:not(.sort), main a.button').allTextContents();
  };
  await logIn('vera', USER_PASSWORD);
  expect(await controls()).toEqual(['View']);
  await follow('View scaling');
  expect(await page.getByLabel('The group, as YAML').isEditable()).toBe(false);
  expect(await page.locator('main button').count()).toBe(0);

  await page.getByLabel('Tenant').selectOption('lab');
  await see('No deployments yet');
  server.headers.tenant = 'lab';
  await server.apply(shop());
  await page.goto(`${server.url}/#/lab/deployments/shop`);
  expect(await controls()).toEqual(['Set instances', 'Pin', 'Pause', 'View']);

  provoke('ERR_INTERNET_DISCONNECTED');
  await page.context().setOffline(true);
  await see('What you see may be out of date');
  await see('web stays at 2');
});

test('the overview searches, filters and pages', async (context) => {
  const server = await startTestServer();
  for (let index = 10; index < 62; index++) await server.put(shop({ deployment: `shop${index}`, policies: null }));
  await server.idle();
  await server.ok('POST', '/deployments/shop61/pause');
  const { page, logIn, see, button } = await openConsole(context, server.url);
  const shows = (...names) =>
    until(async () => String(await page.locator('tbody a').allTextContents()) === String(names));
  await logIn();
  await see('1–50 of 52');
  expect(await page.locator('tbody a').first().textContent()).toBe('shop61');
  await button('Next').click();
  await shows('shop59', 'shop60');
  await page.keyboard.type('/OP6');
  await shows('shop61', 'shop60');
  await page.getByRole('button', { name: /^Paused/ }).click();
  await page.reload();
  await shows('shop61');
  await page.getByRole('button', { name: /^All/ }).click();
  await button('Deployment').click();
  await shows('shop60', 'shop61');
});

test('what the demo prints is enough to get in', async (context) => {
  const env = { ...process.env, TMPDIR: tempDir(), TIDEMARK_HOME: tempDir() };
  const demo = spawn(process.execPath, [join(ROOT, 'dist/cli/main.js'), 'demo', '--stay'], { env });
  const exited = once(demo, 'exit');
  onTestFinished(async () => {
    demo.kill('SIGINT');
    expect(await exited).toEqual([0, null]);
  });
  let printed = '';
  demo.stdout.on('data', (chunk) => {
    printed += chunk;
  });
  const [, url, username, password] = await until(() =>
    /console: +(\S+)\nLog in as (\S+) with password (\S+)\n.*The load is now/s.exec(printed),
  );
  const { logIn, see, panel } = await openConsole(context, url);
  await logIn(username, password);
  await see('web_1', panel('Instances'));
});
