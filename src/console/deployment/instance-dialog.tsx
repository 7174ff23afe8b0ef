import type { VNode } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import { plural } from '../../util/text.js';
import { pathOf, usePoll } from '../api.js';
import { ago, visible } from '../format.js';
import { changeQuery } from '../place.js';
import { Progress } from '../widgets.js';
import { EventList } from './events.js';
import type { NodeStatus } from './instance-rows.js';

/** Follows the end of the text, unless the reader has scrolled up. */
function Tail({ text }: { text: string }): VNode {
  const area = useRef<HTMLPreElement>(null);
  const follows = useRef(true);
  useLayoutEffect(() => {
    if (follows.current) area.current?.scrollTo({ top: area.current.scrollHeight });
  }, [text]);
  const onScroll = ({ scrollTop, scrollHeight, clientHeight }: HTMLElement): void => {
    follows.current = scrollHeight - scrollTop - clientHeight < 20;
  };
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
    <pre ref={area} class="output" tabIndex={0} onScroll={(event) => onScroll(event.currentTarget)}>
      {visible(text) || 'It has written nothing.'}
    </pre>
  );
}

function Log({ deployment, instance }: { deployment: string; instance: string }): VNode {
  const log = usePoll<{ text: string }>(pathOf('deployments', deployment, 'instances', instance, 'log'), 3);
  return (
    <>
      <Progress of={log} />
      {log.data && <Tail text={log.data.text} />}
    </>
  );
}

function Output({ node, instance }: { node: NodeStatus; instance: string }): VNode {
  if (node.keeps_output) return <Log deployment={node.deployment_id} instance={instance} />;
  const crash = node.explanation?.crash_loops.find((each) => each.instance === instance);
  if (crash) return <Tail text={crash.output} />;
  return <p class="hint">The {node.driver} driver keeps no output. What a script writes is among the events.</p>;
}

/** One instance's output and events. They outlast it, so it need not be there any more. */
export function InstanceDialog({ node, instance }: { node: NodeStatus; instance: string }): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => dialog.current?.showModal(), []);
  const restarts = node.instances.find((each) => each.id === instance)?.restarts;
  return (
    <dialog ref={dialog} class="instance" aria-labelledby={id} onClose={() => changeQuery({ instance: undefined })}>
      <header>
        <h2 id={id}>{instance}</h2>
        <button type="button" onClick={() => dialog.current?.close()}>
          Close
        </button>
      </header>
      {restarts && (
        <p class="notice warn">
          {plural(restarts.count, 'restart')} in a row, the last {ago(restarts.at)}: {restarts.cause}
        </p>
      )}
      <h3>Output</h3>
      <Output node={node} instance={instance} />
      <h3>Events</h3>
      <EventList
        query={{ deployment_id: node.deployment_id, node_instance_id: instance, _sort: '-id' }}
        size={8}
        every={5}
      />
    </dialog>
  );
}
