import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { List } from '../../api/lists.js';
import type { EventResource } from '../../api/resources.js';
import { usePoll, withQuery } from '../api.js';
import type { Span } from '../chart/span.js';
import { linkWith } from '../place.js';
import { Badge, Choice, Moment, Pager, Panel, Progress } from '../widgets.js';

const KINDS = {
  All: {},
  Warnings: { level: ['warning', 'error'] },
  Restarts: { event_type: ['instance_restarting', 'crash_loop', 'instance_killed'] },
};

interface EventListProps {
  /** The list's filters and order. Give another `key` when they change, to go back to the first page. */
  query: Record<string, string | string[] | undefined>;
  size: number;
  /** Seconds between reads. It also reads at once when `version` differs. */
  every: number;
  version?: unknown;
}

/** The filter for what happened within a span. */
export function during(field: string, span: Span | undefined): string | undefined {
  return span && `${field},${span.from},${span.to}`;
}

function Message({ event, links }: { event: EventResource; links: boolean }): VNode {
  const { message, node_instance_id: instance, node_name: node } = event;
  if (!instance || !links) return <>{message}</>;
  const link = <a href={linkWith({ instance, node: node ?? undefined })}>{instance}</a>;
  const at = message.indexOf(instance);
  // In "web_10", web_1 is not named.
  const isNamed = at >= 0 && !/\w/.test(message.charAt(at + instance.length));
  return (
    <>
      {isNamed && message.slice(0, at)}
      {link}
      {isNamed ? message.slice(at + instance.length) : `: ${message}`}
    </>
  );
}

export function EventList({ query, size, every, version }: EventListProps): VNode {
  const [offset, setOffset] = useState(0);
  const path = withQuery('/events', { ...query, _size: size, _offset: offset });
  const events = usePoll<List<EventResource>>(path, every, version);
  const { data } = events;
  return (
    <div class="events">
      {!data && <Progress of={events} />}
      {data?.items.length === 0 && <p class="quiet">There are none.</p>}
      <ol>
        {data?.items.map((event) => (
          <li key={event.id}>
            <Moment time={event.timestamp} />
            <span>
              {(event.level === 'error' || event.level === 'warning') && (
                <Badge tone={event.level === 'error' ? 'bad' : 'warn'}>{event.level}</Badge>
              )}{' '}
              <Message event={event} links={query.node_instance_id === undefined} />
            </span>
          </li>
        ))}
      </ol>
      {data && <Pager of="events" page={data.metadata.pagination} onMove={setOffset} />}
    </div>
  );
}

/** All of the deployment's, the newest first. */
export function Events({ deployment, span, version }: { deployment: string; span?: Span; version: string }): VNode {
  const [kind, setKind] = useState('All');
  const filters = KINDS[kind as keyof typeof KINDS];
  const query = { deployment_id: deployment, ...filters, _range: during('timestamp', span), _sort: '-id' };
  return (
    <Panel
      title="Events"
      note={span && 'in the chosen range'}
      tools={<Choice label="Events to show" options={Object.keys(KINDS)} value={kind} onChange={setKind} />}
    >
      <EventList key={JSON.stringify(query)} query={query} size={12} every={5} version={version} />
    </Panel>
  );
}
