import * as z from 'zod';
import { readJson } from '../../api/body.js';
import { route, type TableDeclaration, tableRoute } from '../../api/declare.js';
import { flag } from '../../api/fields.js';
import { EVERY_ROW, type List, pageOf } from '../../api/lists.js';
import { demandDocument } from '../../api/preconditions.js';
import { listResource } from '../../api/resource-parts.js';
import { deploymentDetail } from '../../api/resources.js';
import { API, type Call, type Route } from '../../api/route.js';
import { DEPLOYMENTS, viewOf } from '../../api/routes/deployments.js';
import { mapping } from '../../model/schema-parts.js';
import type { ListedRow } from '../../store/pages.js';
import { distinct } from '../../util/collections.js';
import { mapInTurns } from '../../util/slices.js';
import { type LabelPair, parseLabels, RESERVED_KEYS, stampLabels, storedLabels } from '../labels.js';
import { type CloudifyServices, presentBlueprint, visibleBlueprint } from './blueprint-view.js';
import { filterBy, filterRulesSchema } from './filter-rules.js';
import { blueprintResource } from './resources.js';
import { BLUEPRINTS } from './routes.js';

type Labelled = 'deployments' | 'blueprints';

const labelsBody = mapping({ labels: z.array(z.unknown()).describe('All of them, such as [{"env": "prod"}]') });
const text = z.string().optional();
const textsQuery = z.object({ _search: text, _size: text, _offset: text, _get_all_results: text });

function searchRoute<Table extends Labelled, Item extends z.ZodObject>(
  declared: TableDeclaration<Table, Item>,
  attributes: Record<string, (row: ListedRow<Table>) => string | null>,
): Route {
  const body = mapping({ filter_rules: filterRulesSchema(Object.keys(attributes)).default([]) });
  const listing = (keeps?: (row: ListedRow<Table>) => boolean): Route =>
    tableRoute(`${API}/searches/${declared.table}`, `List the ${declared.table} that meet filter rules`, {
      ...declared,
      keeps,
    });
  return {
    ...listing(),
    method: 'POST',
    body,
    async handle(call) {
      const meets = filterBy((await readJson(call.http, body)).filter_rules);
      const keeps = (row: ListedRow<Table>): boolean =>
        meets(storedLabels(row as unknown as ListedRow<Labelled>), (key) => attributes[key]?.(row) ?? null);
      return listing(keeps).handle(call);
    },
  };
}

/** The labels of all that the caller may see. */
async function labelsIn({ services, tenant, viewer, everywhere }: Call, table: Labelled): Promise<LabelPair[]> {
  const all = { tenant, viewer, everywhere, filters: [], sort: [], size: EVERY_ROW, offset: 0 };
  return (await mapInTurns((await services.store.page(table, all)).items, storedLabels)).flat();
}

function listTexts({ http }: Call, texts: string[], search = ''): List<string> {
  const { size, offset } = pageOf(new URLSearchParams(http.querystring));
  const found = distinct(texts).filter((each) => each.toLowerCase().includes(search.toLowerCase()));
  return {
    items: found.sort().slice(offset, offset + size),
    metadata: { pagination: { total: found.length, size, offset } },
  };
}

function keyRoutes(table: Labelled): Route[] {
  const reply = listResource(z.string());
  return [
    route('GET', `${API}/labels/${table}`, `List the keys of the labels of ${table}`, {
      query: textsQuery.extend({ _reserved: flag }),
      reply,
      async handle(call, read) {
        const { _reserved, _search } = read.query();
        return listTexts(
          call,
          _reserved ? RESERVED_KEYS : (await labelsIn(call, table)).map(({ key }) => key),
          _search,
        );
      },
    }),
    route('GET', `${API}/labels/${table}/:key`, `List the values that a label has among ${table}`, {
      query: textsQuery,
      reply,
      async handle(call, read) {
        const labels = (await labelsIn(call, table)).filter(({ key }) => key === call.param('key').toLowerCase());
        return listTexts(
          call,
          labels.map(({ value }) => value),
          read.query()._search,
        );
      },
    }),
  ];
}

export const labelRoutes: Route<CloudifyServices>[] = [
  route('PATCH', `${API}/deployments/:deployment`, "Replace a deployment's labels", {
    body: labelsBody,
    reply: deploymentDetail,
    tagged: true,
    conditional: true,
    async handle(call: Call, read) {
      const pairs = parseLabels((await read.body()).labels);
      await call.services.store.change(call.deployment(), async (change) => {
        demandDocument(call.http, change.deployment);
        const labels = stampLabels(pairs, call.by, change.now, change.deployment.labels);
        await change.saveDeployment({ ...change.deployment, labels });
      });
      return (await viewOf(call)).deployment();
    },
  }),
  route('PATCH', `${API}/blueprints/:id`, "Replace a blueprint's labels", {
    body: labelsBody,
    reply: blueprintResource,
    async handle(call: Call<CloudifyServices>, read) {
      const pairs = parseLabels((await read.body()).labels);
      const row = await visibleBlueprint(call, call.param('id'));
      const labels = JSON.stringify(stampLabels(pairs, call.by, call.services.clock.now(), storedLabels(row)));
      await call.services.blueprints.stored.setLabels(row, labels);
      return presentBlueprint({ ...row, labels });
    },
  }),
  searchRoute(DEPLOYMENTS, {
    id: (row) => row.deployment,
    display_name: (row) => row.deployment,
    blueprint_id: (row) => row.blueprint,
    created_by: (row) => row.created_by,
    tenant_name: (row) => row.tenant,
  }),
  searchRoute(BLUEPRINTS, {
    id: (row) => row.id,
    state: () => 'uploaded',
    created_by: (row) => row.created_by,
    tenant_name: (row) => row.tenant,
  }),
  ...keyRoutes('deployments'),
  ...keyRoutes('blueprints'),
];
