import { expect, test } from 'vitest';
import { Topology } from '../support/topologies.js';

test("a push token that a blueprint's operation prints is in no event, nor in the execution's error", async () => {
  const t = new Topology();
  const start = { implementation: 'tell.sh', max_retries: 0 };
  const server = await t.deploy(
    { web: t.node('', [], { interfaces: { 'cloudify.interfaces.lifecycle': { start } } }) },
    { install: false, files: { 'tell.sh': '#!/bin/sh\necho "token $TIDEMARK_TOKEN" >&2; false' } },
  );
  const { error } = await t.run('install');
  const told = [error, ...(await server.list('events')).map(({ message }) => message)].join('\n');
  expect([told.includes('token ***'), told.includes('tmk_')]).toEqual([true, false]);
});
