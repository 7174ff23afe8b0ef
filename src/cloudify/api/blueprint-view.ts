import { visibilityName } from '../../api/present.js';
import type { BlueprintResource } from '../../api/resources.js';
import type { Call } from '../../api/route.js';
import { conceal, seesOwned } from '../../api/visibility.js';
import type { BlueprintRow } from '../../store/blueprints.js';
import { formatTime } from '../../util/text.js';

export async function visibleBlueprint(call: Call, id: string): Promise<BlueprintRow> {
  const row = await call.services.store.blueprints.get(call.tenant, id);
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
    plan: JSON.parse(row.plan),
    created_at: formatTime(row.created_at),
    updated_at: formatTime(row.created_at),
    created_by: row.created_by,
  };
}
