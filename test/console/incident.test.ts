import { expect, test } from 'vitest';
import { until } from '../support/basics.js';
import { shop } from '../support/documents.js';
import { startTestServer } from '../support/server.js';
import { shopOn, startFleet, webhookOn } from '../support/webhook-fleet.js';
import { openConsole } from './browser.js';

const SHOP = '/#/default_tenant/deployments/shop';
const GROUP = '/deployments/shop/groups/scaling';

test('a save over a change made meanwhile shows the difference, and loses neither unasked', async (context) => {
  const server = await startTestServer();
  await server.apply(shop());
  const { page, logIn, see, button, follow, provoke, panel } = await openConsole(context, server.url + SHOP);
  const editor = page.getByLabel('The group, as YAML');
  const stored = async () => (await server.ok('GET', GROUP)).policies.cpu;
  const collide = async (meanwhile) => {
    await follow('Edit scaling');
    await editor.fill((await editor.inputValue()).replace(/above: \d+/, 'above: 95'));
    await meanwhile();
    await button('Save').click();
    await panel('Conflict').waitFor();
    expect(await editor.inputValue()).toContain('above: 95');
  };
  const setWindow = (window) => server.ok('PUT', GROUP, shop({ policy: { window } }).groups.scaling);
  const changes = async () =>
    (await page.locator('.diff :is(.removed, .added)').allTextContents()).map((line) =>
      line.replace(/\s+/g, ' ').trim(),
    );
  provoke(412);
  await logIn();

  await collide(() => setWindow(30));
  expect([await changes(), await stored()]).toMatchObject([['- window: 4s', '+ window: 30s'], { high: { above: 80 } }]);
  await page.getByLabel('What yours would change').check();
  await see('above: 95', panel('Conflict'));
  await button('Take theirs, and drop mine').click();
  await until(async () => /window: 30s.*above: 80/s.test(await editor.inputValue()));
  await follow('Cancel');

  await collide(() => setWindow(45));
  await button('Overwrite theirs with mine').click();
  await see('Saved scaling');
  expect(await stored()).toMatchObject({ window: 30, high: { above: 95 } });

  await setWindow(4);
  provoke(404);
  await collide(() => server.ok('DELETE', GROUP));
  await button('Attach mine').click();
  await follow('Edit scaling');
  expect(await stored()).toMatchObject({ high: { above: 95 } });

  provoke(400);
  await editor.fill('members: [web]\npolicies:\n  traffic:\n    type: target\n    metric: cpu\n');
  await button('Save').click();
  await see('"target" is required', page.locator('.problems'));
  expect(await page.locator('.sheet li').nth(2).textContent()).toBe('  traffic:"target" is required');
});

test('a chart draws load against capacity, and zooms by mouse, finger and keys into an address', async (context) => {
  const server = await startTestServer();
  const node = { instances: { initial: 12, min: 1, max: 12 } };
  await server.apply(shop({ node, policies: { load: { type: 'target', metric: 'rps', target: 100, window: 2 } } }));
  await server.ok('POST', '/deployments/shop/pause', { reason: 'a drill' });
  for (const count of [11, 10, 11]) {
    await server.setInstances(count);
    await server.run(4, { _: { rps: 450 } });
  }
  const { page, logIn, see, button, panel } = await openConsole(context, server.url + SHOP, { hasTouch: true });
  await logIn();
  await see('web stays at 11: scaling is paused by admin until resumed (a drill).');
  expect((await panel('Now on web').textContent()).match(/paused/g)).toHaveLength(1);
  await see('Total rps, against the target of 100 for each ready instance');
  const [chart, counts] = ['scaling.load', 'Instances'].map((name) => page.getByRole('slider', { name }));
  expect(await chart.getAttribute('aria-valuetext')).toMatch(/, load 450, capacity 1,100$/);
  await counts.press('End');
  await until(async () => (await counts.getAttribute('aria-valuetext')).includes('1 out and 2 in, from 12 to 11'));

  const span = () => chart.evaluate(({ ariaValueMin, ariaValueMax }) => [Number(ariaValueMin), Number(ariaValueMax)]);
  const lasts = (seconds) => until(async () => Math.abs((await span()).reduce((a, b) => b - a) - seconds) <= 3);
  const across = async (share) => {
    await chart.scrollIntoViewIfNeeded();
    const { x, y, width } = await chart.locator('.u-over').boundingBox();
    return { x: x + share * width, y: y + 30 };
  };
  const [start, end] = [await across(0.75), await across(0.25)];
  await page.mouse.move(start.x, start.y);
  await page.mouse.down();
  await page.mouse.move(end.x, end.y, { steps: 2 });
  await page.mouse.up();
  await lasts(450);
  const zoomed = await span();
  const [, from, to] = /\?from=([\dT:-]+Z)&to=([\dT:-]+Z)$/.exec(page.url());
  expect([from, to].map((time) => Date.parse(time) / 1000)).toEqual(zoomed);
  await see('No action in this range');
  await server.tick();
  await page.reload();
  expect(await span()).toEqual(zoomed);

  const touch = await page.context().newCDPSession(page);
  for (const [type, shares] of [
    ['touchStart', [0.1]],
    ['touchMove', [0.3]],
    ['touchMove', [0.5]],
    ['touchEnd', []],
  ])
    await touch.send('Input.dispatchTouchEvent', { type, touchPoints: await Promise.all(shares.map(across)) });
  await lasts(180);
  await chart.press('+');
  await lasts(90);
  await button('Zoom out').click();
  await lasts(180);
  for (const seconds of [90, 180, 450]) {
    await page.goBack();
    await lasts(seconds);
  }
  await button('Reset zoom').click();
  await lasts(900);

  const names = () => panel('Instances').locator('tbody th a').allTextContents();
  expect((await names()).slice(-2)).toEqual(['web_9', 'web_10']);
  await button('Name').press('Enter');
  await panel('Instances').locator('th[aria-sort="descending"]').getByText('Name').waitFor();
  expect((await names()).slice(1, 3)).toEqual(['web_10', 'web_9']);
  await page.goto(`${server.url}${SHOP}?from=yesterday`);
  await see('This is the last 15m');
});

test("what drains, is missing or restarted is shown, with an instance's output masked and as text", async (context) => {
  const [server, fleet] = [await startTestServer(), await startFleet(3)];
  fleet.status = () => ({ count: fleet.count, ready: ['pod10', 'pod2'], draining: ['pod1'] });
  await server.apply(shopOn(webhookOn(fleet, 1), { policies: shop().groups.scaling.policies, node: { warmup: 0 } }));
  await server.tickUntil(async () => {
    await server.clock.advance(20);
    await server.push({ pod2: 50, pod10: 50 });
    return (await server.explain()).missing === 1;
  });
  const { page, logIn, see, follow, panel, button } = await openConsole(context, server.url + SHOP);
  await logIn();
  await see('2 of 3 ready, 1 missing, 1 draining');
  await see(/^web stays at 3, with 1 draining: capacity is missing/);
  const states = () => panel('Instances').locator('tbody :is(th, th + td)').allInnerTexts();
  expect((await states()).map((text) => text.trim()).join()).toBe(
    'pod1,draining,pod2,ready,pod10,ready,unreported #1,missing',
  );

  await server.ok('PUT', '/secrets/key', { value: 'marked-secret-value' });
  const command = 'printf "<img src=x> \\033[31m $KEY\\n"; exec sleep 600';
  const driver = { type: 'process', command, env: { KEY: { get_secret: 'key' } } };
  const document = shop({
    deployment: 'app',
    policies: null,
    node: { driver, instances: { initial: 1, min: 1, max: 1 } },
  });
  await server.put(document);
  const running = (other) =>
    server.tickUntil(async () => {
      const [{ state, runtime_properties } = {}] = await server.instances('app');
      return state === 'started' && runtime_properties.pid !== other && runtime_properties.pid;
    });
  const pid = await running();
  try {
    process.kill(pid, 'SIGKILL');
    await running(pid);
    await page.goto(`${server.url}/#/default_tenant/deployments/app`);
    await button('Restarts', panel('Instances')).waitFor();
    await panel('Events').getByLabel('Restarts').check();
    await until(async () =>
      /^[^\n]*replacing web_1: /.test((await panel('Events').locator('li').allTextContents()).join('\n')),
    );
    await follow('web_1');
    const dialog = page.getByRole('dialog');
    await see('1 restart in a row', dialog);
    await see('<img src=x>', dialog);
    expect(await dialog.locator('pre').textContent()).not.toContain('[31m');
    expect([await dialog.locator('img').count(), await dialog.textContent()]).toEqual([
      0,
      expect.not.stringContaining('marked-secret-value'),
    ]);
    await page.keyboard.press('Escape');
    await until(() => !page.url().includes('instance='));
  } finally {
    const uninstall = await server.ok('POST', '/executions', {
      deployment_id: 'app',
      workflow_id: 'uninstall',
      queue: true,
    });
    await server.tickUntil(async () => (await server.ok('GET', `/executions/${uninstall.id}`)).ended_at);
  }
});
