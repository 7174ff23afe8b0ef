import * as z from 'zod';
import type { ListedRow, ListedTable } from '../store/pages.js';
import { readJson, readQuery } from './body.js';
import { type Listing, list, listOf, project, sortKeys } from './lists.js';
import { noteUnread } from './parameter-notes.js';
import { sendTag } from './preconditions.js';
import { listResource } from './resource-parts.js';
import { refuseRiskySlips } from './risky-slips.js';
import type { Call, Route, Services } from './route.js';

/* A route states its schemas once. Its handler reads through them, and the compiler holds it to its reply. */

/** Nothing is read until the handler asks, so that it can refuse a caller first. */
export interface Reader<Body = unknown, Query = unknown> {
  body(): Promise<z.output<Body>>;
  query(): z.output<Query>;
}

type Answer<Reply> = Reply extends z.ZodType ? z.output<Reply> : unknown;

interface Declaration<Given, Body, Query, Reply>
  extends Pick<Route, 'takes' | 'statuses' | 'secret' | 'include' | 'tagged' | 'conditional'> {
  body?: Body;
  query?: Query;
  reply: Reply;
  handle(call: Call<Given>, read: Reader<Body, Query>): NoInfer<Answer<Reply> | Promise<Answer<Reply>>>;
}

const NOTHING = z.object({});

export function route<
  Reply extends Route['reply'],
  Body extends z.ZodType = typeof NOTHING,
  Query extends z.ZodObject = typeof NOTHING,
  Given = Services,
>(
  method: Route['method'],
  path: string,
  summary: string,
  declared: Declaration<Given, Body, Query, Reply>,
): Route<Given> {
  const { body = NOTHING, query = NOTHING } = declared;
  const keys = { body: body instanceof z.ZodObject ? body.shape : {}, query: query.shape };
  return {
    method,
    path,
    summary,
    ...declared,
    async handle(call) {
      const { http } = call;
      if (method !== 'GET') refuseRiskySlips('query', { ...http.query }, keys);
      const read = {
        async body() {
          const value = await readJson(http, body);
          if (body instanceof z.ZodObject) refuseRiskySlips('body', http.state.body, keys);
          return value;
        },
        query: () => readQuery(http, query),
      };
      if (declared.secret) call.http.set('cache-control', 'no-store');
      const answer = await declared.handle(call, read as Reader<Body, Query>);
      if (declared.tagged) sendTag(call.http, answer as { etag: string });
      if (declared.statuses?.length === 1) call.http.status = declared.statuses[0] as number;
      return declared.include ? project(call, answer as object) : answer;
    },
  };
}

export interface TableDeclaration<Table extends ListedTable, Item extends z.ZodObject, Query = typeof NOTHING>
  extends Omit<Listing<Table, NoInfer<z.output<Item>>>, 'present'> {
  item: Item;
  query?: Query;
  present(
    rows: ListedRow<Table>[],
    call: Call,
    query: z.output<Query>,
  ): NoInfer<z.output<Item>[] | Promise<z.output<Item>[]>>;
}

/** A list that the database filters, sorts and pages. */
export function tableRoute<
  Table extends ListedTable,
  Item extends z.ZodObject,
  Query extends z.ZodObject = typeof NOTHING,
>(path: string, summary: string, { item, query, ...listing }: TableDeclaration<Table, Item, Query>): Route {
  return {
    method: 'GET',
    path,
    summary,
    query,
    reply: listResource(item),
    include: true,
    list: {
      fields: [...Object.keys(listing.columns), ...(listing.derived ?? [])],
      searches: ['_search', ...(listing.searchNames ?? [])],
    },
    handle(call) {
      const asked = readQuery(call.http, query ?? NOTHING) as z.output<Query>;
      return list(call, { ...listing, present: (rows, there) => listing.present(rows, there, asked) });
    },
  };
}

/** A list whose items are all at hand. */
export function listRoute<Item extends z.ZodObject>(
  path: string,
  summary: string,
  item: Item,
  all: (call: Call) => Promise<NoInfer<z.output<Item>>[]>,
): Route {
  return {
    method: 'GET',
    path,
    summary,
    reply: listResource(item),
    include: true,
    list: { fields: Object.keys(item.shape), searches: [] },
    async handle(call) {
      const keys = sortKeys(new URLSearchParams(call.http.querystring));
      if (keys.some(({ field }) => !Object.hasOwn(item.shape, field))) noteUnread(call.http, { _sort: true });
      return listOf(call, await all(call));
    },
  };
}
