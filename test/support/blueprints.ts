import { expect } from 'vitest';
import { writeArchive } from '../../src/cloudify/library/archive.js';
import type { Api } from './api.js';

/** A tar.gz as Cloudify's client makes it. A file that starts with `#!` is executable. */
export function archiveOf(files: Record<string, string>) {
  const entries = Object.entries(files).map(
    ([path, text]) => [path, { bytes: Buffer.from(text), executable: text.startsWith('#!') }] as const,
  );
  return writeArchive(new Map(entries), 'blueprint');
}

export async function uploadBlueprint(server: Api, files: Record<string, string>, id = 'app') {
  return server.raw('PUT', `/api/v3.1/blueprints/${id}`, await archiveOf(files));
}

/** Uploads files whose main one is blueprint.yaml, creates a deployment of the same id, and waits for its install to succeed. */
export async function deployBlueprint(
  server: Api,
  files: Record<string, string>,
  { id = 'app', inputs = {}, install = true } = {},
) {
  const uploaded = await uploadBlueprint(server, files, id);
  expect(uploaded.status, uploaded.text).toBe(201);
  const deployment = await server.ok('PUT', `/deployments/${id}`, { blueprint_id: id, inputs });
  if (install) expect(await server.workflow('install', {}, id)).toMatchObject({ status: 'terminated', error: '' });
  return deployment;
}
