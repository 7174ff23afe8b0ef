import type { Context } from 'koa';
import * as z from 'zod';
import { readBody, tenantOf } from '../../api/body.js';
import { parsePart, shortText, visibility } from '../../api/fields.js';
import { noteUnread } from '../../api/parameter-notes.js';
import { LIMITS } from '../../model/limits.js';
import { httpUrl, isHttpUrl } from '../../model/schema-parts.js';
import type { OutboundPolicy } from '../../net/outbound.js';
import { displayUrl } from '../../net/request.js';
import { badParameter, messageOf } from '../../util/errors.js';
import type { Upload } from '../library/blueprint-library.js';
import { onReaderThread } from '../library/jobs.js';

const FETCH_SECONDS = 120;
const MOST_REDIRECTS = 5;

export const uploadParameters = z.object({
  application_file_name: shortText.nullish(),
  blueprint_archive_url: httpUrl.nullish(),
  label: shortText.optional(),
  labels: z.unknown().optional().describe('Each as key=value'),
  visibility,
});

/** Follows redirects, as the archives of code hosts need. */
async function fetchArchive(url: string, outbound: OutboundPolicy, redirects = 0): Promise<Buffer> {
  const fail = (cause: string): never => badParameter(`blueprint_archive_url: ${displayUrl(url)} ${cause}`);
  const { status, headers, bytes } = await outbound
    .send({ method: 'GET', url, timeout: FETCH_SECONDS, mostBytes: LIMITS.archiveBytes })
    .catch((error: unknown) => fail(`cannot be fetched: ${messageOf(error)}`));
  if (status === 200) return bytes;
  const next =
    status < 400 && headers.location && URL.canParse(headers.location, url) ? new URL(headers.location, url).href : '';
  if (!isHttpUrl(next)) return fail(`answered ${status}`);
  return redirects < MOST_REDIRECTS ? fetchArchive(next, outbound, redirects + 1) : fail('redirects too many times');
}

/** A body that is not a form is the archive itself, whatever its type: Cloudify's client labels it as JSON. */
export async function readUpload(
  http: Context,
  outbound: OutboundPolicy,
): Promise<Pick<Upload, 'archive' | 'mainFile' | 'label' | 'private'> & { labels: unknown }> {
  const body = await readBody(http, LIMITS.archiveBytes);
  const { params, unwanted, archive } = /^multipart\/form-data$/i.test(http.request.type)
    ? await onReaderThread(tenantOf(http), 'form', {
        body,
        contentType: http.get('content-type'),
        wanted: Object.keys(uploadParameters.shape),
      })
    : { params: '{}', unwanted: {}, archive: body };
  noteUnread(http, unwanted);
  const given = parsePart(uploadParameters, { ...http.query, ...JSON.parse(params) }, 'query');
  const url = given.blueprint_archive_url;
  if (Boolean(url) === archive.length > 0)
    badParameter('send either the archive as the body, or blueprint_archive_url');
  return {
    archive: url ? await fetchArchive(url, outbound) : archive,
    mainFile: given.application_file_name || 'blueprint.yaml',
    label: given.label,
    labels: given.labels,
    private: given.visibility === 'private',
  };
}
