import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { naturalOrder } from '../util/natural-order.js';

export interface Order {
  column: string;
  descending: boolean;
}

export interface Sorting {
  /** Those that can be sorted by. */
  columns: string[];
  order: Order | undefined;
  onChange(order: Order): void;
}

/** A row's value in each column that can be sorted by. */
export type SortKeys<Row> = Record<string, (row: Row) => string | number | null | undefined>;

export function useSorting(columns: string[], initial?: Order): Sorting {
  const [order, onChange] = useState(initial);
  return { columns, order, onChange };
}

/** Rows without a value come last either way, and rows that tie keep their order. */
export function sortRows<Row>(rows: readonly Row[], keys: SortKeys<Row>, order: Order | undefined): Row[] {
  const keyOf = order && keys[order.column];
  if (!keyOf) return [...rows];
  return rows.toSorted((first, second) => {
    const [one, other] = [keyOf(first) ?? null, keyOf(second) ?? null];
    if (one === null || other === null) return Number(one === null) - Number(other === null);
    const rising = typeof one === 'number' ? one - Number(other) : naturalOrder(one, String(other));
    return order.descending ? -rising : rising;
  });
}

function Heading({ column, sorting }: { column: string; sorting: Sorting | undefined }): VNode {
  if (!sorting?.columns.includes(column)) return <th scope="col">{column}</th>;
  const descending = sorting.order?.column === column ? sorting.order.descending : undefined;
  const direction = descending ? 'descending' : 'ascending';
  return (
    <th scope="col" aria-sort={descending === undefined ? undefined : direction}>
      <button type="button" class="sort" onClick={() => sorting.onChange({ column, descending: descending === false })}>
        {column}
      </button>
    </th>
  );
}

interface TableProps {
  columns: string[];
  kind?: string;
  sorting?: Sorting;
  children?: ComponentChildren;
}

/** On a phone, a `stacked` table's rows become blocks. */
export function Table({ columns, kind = '', sorting, children }: TableProps): VNode {
  return (
    <table class={kind}>
      <thead>
        <tr>
          {columns.map((column) => (
            <Heading key={column} column={column} sorting={sorting} />
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}
