import { presentLabel, visibilityName } from '../../api/present.js';
import type { Call, Services } from '../../api/route.js';
import { conceal, seesOwned } from '../../api/visibility.js';
import { formatTime } from '../../util/text.js';
import { storedLabels } from '../labels.js';
import type { BlueprintLibrary } from '../library/blueprint-library.js';
import type { BlueprintRow } from '../library/stored.js';
import type { BlueprintResource } from './resources.js';

export interface CloudifyServices extends Services {
  blueprints: BlueprintLibrary;
}

export async function visibleBlueprint(call: Call<CloudifyServices>, id: string): Promise<BlueprintRow> {
  const row = await call.services.blueprints.stored.get(call.tenant, id);
  return seesOwned(call, row) ? row : conceal(call, 'blueprint', id);
}

export function presentBlueprint(row: BlueprintRow): BlueprintResource {
  return {
    id: row.id,
    tenant_name: row.tenant,
    visibility: visibilityName(row),
    description: row.description,
    main_file_name: row.main_file,
    digest: row.digest,
    state: 'uploaded',
    labels: storedLabels(row).map(presentLabel),
    plan: JSON.parse(row.plan),
    created_at: formatTime(row.created_at),
    updated_at: formatTime(row.created_at),
    created_by: row.created_by,
  };
}
