import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { NodeResource } from '../../api/resources.js';
import { plural } from '../../util/text.js';
import { pathOf, request } from '../api.js';
import { Dialog, type Fields } from '../dialog.js';

type Kind = 'set' | 'pin' | 'pause' | 'resume';

function Length({ label, required, hint }: { label: string; required?: boolean; hint: string }): VNode {
  return (
    <label class="field">
      {label}
      <input name="for" defaultValue={required ? '1h' : ''} required={required} autocomplete="off" />
      <small>{hint}</small>
    </label>
  );
}

function Reason(): VNode {
  return (
    <label class="field">
      Reason
      <input name="reason" maxLength={500} autocomplete="off" />
      <small>Optional. Others see it beside your name.</small>
    </label>
  );
}

function ControlDialog({ kind, node, onClose }: { kind: Kind; node: NodeResource; onClose(): void }): VNode {
  const { id, min_number_of_instances: min, max_number_of_instances: max } = node;
  // A count that changes while the dialog is open must not replace what was typed.
  const [count] = useState(node.number_of_instances);
  const path = pathOf('deployments', node.deployment_id, 'nodes', id);
  const post =
    (action: string, done: string) =>
    async (json: Fields): Promise<string> => {
      await request('POST', `${path}/${action}`, { json });
      return done;
    };
  if (kind === 'resume')
    return (
      <Dialog title={`Resume ${id}`} verb="Resume" onSubmit={post('resume', `Resumed ${id}`)} onClose={onClose}>
        <p>This lifts every pause and pin, and the policies may act at once.</p>
      </Dialog>
    );
  if (kind === 'pause')
    return (
      <Dialog title={`Pause ${id}`} verb="Pause" onSubmit={post('pause', `Paused ${id}`)} onClose={onClose}>
        <p>The policies go on judging, and do not act. You can still set the count.</p>
        <label class="field">
          What to stop
          <select name="only">
            <option value="">All scaling</option>
            <option value="in">Only scale-in</option>
            <option value="out">Only scale-out</option>
          </select>
        </label>
        <Length label="Pause for" hint="Such as 30m or 2h. Left empty, it lasts until resumed." />
        <Reason />
      </Dialog>
    );
  const pins = kind === 'pin';
  const set = async (fields: Fields): Promise<string> => {
    const wanted = Number(fields.count);
    await request('PUT', `${path}/instances`, { json: { ...fields, count: wanted } });
    return `${pins ? 'Pinning' : 'Setting'} ${id} ${pins ? 'at' : 'to'} ${plural(wanted, 'instance')}`;
  };
  const afterwards = node.pin
    ? 'Its pin stays in force, at the new count.'
    : 'After the cooldown, the policies may change it again. Pin it to hold it.';
  return (
    <Dialog
      title={pins ? `Pin ${id}` : `Set instances of ${id}`}
      verb={pins ? 'Pin' : 'Set instances'}
      onSubmit={set}
      onClose={onClose}
    >
      <p>{pins ? 'This sets the count, and keeps the policies from changing it for a time.' : afterwards}</p>
      <label class="field">
        Instances
        <input
          name="count"
          type="number"
          min={min}
          max={max}
          defaultValue={count}
          required
          onFocus={(event) => event.currentTarget.select()}
        />
        <small>
          From {min} to {max}.
        </small>
      </label>
      {pins && <Length label="Pin for" required hint="Such as 30m or 2h." />}
      <Reason />
    </Dialog>
  );
}

export function Controls({ node }: { node: NodeResource }): VNode {
  const [open, setOpen] = useState<Kind | undefined>(undefined);
  const { pin, pause, elastic, installed, shadow } = node;
  const settable = elastic && installed && !shadow;
  const button = (kind: Kind, label: string): VNode => (
    <button type="button" onClick={() => setOpen(kind)}>
      {label}
    </button>
  );
  return (
    <div class="buttons">
      {settable && button('set', 'Set instances')}
      {settable && button('pin', 'Pin')}
      {!(pause.in && pause.out) && button('pause', 'Pause')}
      {(pin || pause.in || pause.out) && button('resume', 'Resume')}
      {open && <ControlDialog key={open} kind={open} node={node} onClose={() => setOpen(undefined)} />}
    </div>
  );
}
