import { END_OF_SERIES, type Sample } from '../model/sample.js';

/* A stream's entries as version 0.1.0 writes and reads them. */

type Row = [
  tenant: string,
  deployment: string,
  node: string,
  instance: string | null,
  metric: string,
  time: number,
  /** JSON writes the end of a series as null. */
  value: number | null,
];

function rowOf({ tenant, deployment, node, instance, metric, time, value }: Sample): Row {
  return [tenant, deployment, node, instance ?? null, metric, time, value];
}

function sampleOf([tenant, deployment, node, instance, metric, time, value]: Row): Sample {
  return { tenant, deployment, node, instance: instance ?? undefined, metric, time, value: value ?? END_OF_SERIES };
}

export function toJsonEntry(samples: readonly Sample[], taker: number, arrival: number): string[] {
  return ['taken_by', String(taker || ''), 'arrival', String(arrival), 'samples', JSON.stringify(samples.map(rowOf))];
}

export function fromJsonEntry(fields: readonly (Buffer | string)[]): {
  taker: number;
  arrival: number;
  samples: Sample[];
} {
  const [, taker, , arrival, , json = ''] = fields.map(String);
  return { taker: Number(taker), arrival: Number(arrival), samples: (JSON.parse(json) as Row[]).map(sampleOf) };
}
