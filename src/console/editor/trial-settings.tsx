import type { VNode } from 'preact';
import type { TrialResource } from '../../api/console-resources.js';
import { Choice } from '../widgets.js';

export interface Settings {
  range: string;
  node_id: string | undefined;
  unshared: string[];
}

interface TrialSettingsProps {
  trial: TrialResource;
  settings: Settings;
  onChange(changes: Partial<Settings>): void;
}

export function TrialSettings({ trial, settings, onChange }: TrialSettingsProps): VNode {
  const { unshared } = settings;
  const toggle = (name: string): void =>
    onChange({ unshared: unshared.includes(name) ? unshared.filter((each) => each !== name) : [...unshared, name] });
  return (
    <div class="settings">
      {trial.nodes.length > 1 && (
        <Choice
          label="Node"
          options={trial.nodes}
          value={trial.node_id}
          onChange={(node_id) => onChange({ node_id })}
        />
      )}
      {trial.metrics
        .filter(({ treated }) => treated.endsWith('shared'))
        .map(({ name }) => (
          <label key={name} class="check">
            <input type="checkbox" checked={!unshared.includes(name)} onChange={() => toggle(name)} />
            <span>
              <code>{name}</code> falls as instances are added
            </span>
          </label>
        ))}
    </div>
  );
}
