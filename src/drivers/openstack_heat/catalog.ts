import * as z from 'zod';
import { isHttpUrl } from '../../model/schema-parts.js';
import { distinct } from '../../util/collections.js';
import { listNames, quote } from '../../util/text.js';
import { FatalDriverError } from '../driver.js';
import type { Cloud } from './cloud.js';

const endpointSchema = z.object({ interface: z.string(), region_id: z.string().nullish(), url: z.string() });

export const catalogSchema = z.array(z.object({ type: z.string().nullish(), endpoints: z.array(endpointSchema) }));

/** Heat's address in a token's catalog. A stack's name may exist in several regions, so none is picked by chance. */
export function heatAddress(catalog: z.output<typeof catalogSchema>, cloud: Cloud): string {
  const all = catalog.flatMap(({ type, endpoints }) => (type === 'orchestration' ? endpoints : []));
  const fitting = all.filter(
    (each) => each.interface === cloud.interface && (cloud.region === undefined || each.region_id === cloud.region),
  );
  const regions = distinct(fitting.map(({ region_id }) => region_id ?? 'no region'));
  if (regions.length > 1) throw new FatalDriverError(`give region_name, since Heat is in ${listNames(regions)}`);
  const [{ url } = { url: undefined }] = fitting;
  if (url !== undefined && isHttpUrl(url)) return url;
  const wanted = `${cloud.interface} address for Heat${cloud.region === undefined ? '' : ` in ${quote(cloud.region)}`}`;
  const others = listNames(all.map((each) => `${each.interface} in ${each.region_id ?? 'no region'}`));
  throw new FatalDriverError(`Keystone's catalog has no ${wanted}${others && `; it has ${others}`}`);
}
