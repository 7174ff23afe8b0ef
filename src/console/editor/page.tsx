import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { ArrivingResource, GroupTextResource, TrialResource } from '../../api/console-resources.js';
import type { List } from '../../api/lists.js';
import type { GroupResource } from '../../api/resources.js';
import type { Problem } from '../../util/errors.js';
import { ApiError, pathOf, request, useAction, usePoll, withQuery } from '../api.js';
import { useAnnounce, useMay } from '../context.js';
import { currentPlace, linkTo } from '../place.js';
import { POLICY_TYPES } from '../policy-types.js';
import { Choice, Empty, Fault, Panel, Progress, Title } from '../widgets.js';
import { Code } from './code.js';
import { Outcome } from './outcome.js';
import { templateText } from './templates.js';

interface EditorProps {
  deployment: string;
  /** Absent for a new one. */
  group: string | undefined;
  node: string | undefined;
}

interface Settings {
  range: string;
  node_id: string | undefined;
  unshared: string[];
}

const RANGES = ['15m', '1h', '6h', '24h', '7d'];

/** Unsaved text by tenant, deployment and group. It outlasts a look at another page, and a session's end. */
const drafts = new Map<string, string>();
addEventListener('beforeunload', (event) => drafts.size > 0 && event.preventDefault());

interface TrialSettingsProps {
  trial: TrialResource;
  settings: Settings;
  onChange(changes: Partial<Settings>): void;
}

function TrialSettings({ trial, settings, onChange }: TrialSettingsProps): VNode {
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

type LoadedProps = EditorProps & { groups: GroupResource[]; saved: string | undefined; metric: string };

function Editor({ deployment, group, node, groups, saved, metric }: LoadedProps): VNode {
  const mayDeploy = useMay('deploy');
  const announce = useAnnounce();
  const draftKey = `${currentPlace().tenant}/${deployment}/${group ?? ''}`;
  const taken = groups.map(({ name }) => name);
  const [template, setTemplate] = useState(POLICY_TYPES[0].type);
  const start = saved ?? templateText(template, node ?? 'web', metric);
  const [draft, setDraft] = useState(drafts.get(draftKey));
  const text = draft ?? start;
  const [name, setName] = useState(group ?? (taken.includes('scaling') ? `scaling_${taken.length + 1}` : 'scaling'));
  const [settings, setSettings] = useState<Settings>({ range: '1h', node_id: undefined, unshared: [] });
  const [tried, setTried] = useState<{ trial: TrialResource; text: string; settings: Settings } | undefined>(undefined);
  /** The text that the server last judged. Its problems would point at the wrong lines of any other. */
  const [judged, setJudged] = useState('');
  const [doing, setDoing] = useState<'try' | 'save'>('try');
  const { busy, error, run } = useAction();
  const form = useRef<HTMLFormElement>(null);
  const leaving = useRef(new AbortController());
  useEffect(() => () => leaving.current.abort(), []);

  const edit = (next: string | undefined): void => {
    if (next === undefined || next === start) drafts.delete(draftKey);
    else drafts.set(draftKey, next);
    setDraft(drafts.get(draftKey));
  };
  const path = pathOf('deployments', deployment, 'groups', name);
  const back = linkTo(['deployments', deployment], { node });
  const send = (kind: typeof doing, work: () => Promise<void>): void => {
    if (!form.current?.reportValidity()) return;
    run(async () => {
      setDoing(kind);
      setJudged(text);
      if (!group && taken.includes(name))
        throw new ApiError(409, `there is already a group named ${name}; choose another name, or edit that one`);
      await work();
    });
  };
  const tryOut = (asked: Settings): void =>
    send('try', async () => {
      const trial = await request<TrialResource>('POST', withQuery(`${path}/trial`, { ...asked }), {
        yaml: text,
        signal: leaving.current.signal,
      });
      setTried({ trial, text, settings: asked });
    });
  const adjust = (changes: Partial<Settings>): void => {
    setSettings({ ...settings, ...changes });
    if (tried) tryOut({ ...settings, ...changes });
  };
  const save = (): void =>
    send('save', async () => {
      const { warnings } = await request<{ warnings: Problem[] }>('PUT', path, { yaml: text });
      drafts.delete(draftKey);
      announce(
        [`${group ? 'Saved' : 'Attached'} ${name}`, ...warnings.map(({ message }) => message)].join('. Warning: '),
      );
      location.assign(back);
    });

  const sameLines = judged.split('\n').length === text.split('\n').length;
  const errors = (error?.problems ?? []).map((problem) => ({ ...problem, line: sameLines ? problem.line : undefined }));
  const fault = errors.length === 0 ? error : undefined;
  const outdated = tried && (tried.text !== text || JSON.stringify(tried.settings) !== JSON.stringify(settings));
  const trying = busy && doing === 'try';
  return (
    <div class={mayDeploy ? 'columns editor' : 'columns'}>
      <form
        ref={form}
        onSubmit={(event) => {
          event.preventDefault();
          tryOut(settings);
        }}
        onKeyDown={(event) =>
          mayDeploy && event.key === 'Enter' && (event.ctrlKey || event.metaKey) && tryOut(settings)
        }
      >
        <Panel
          title="Group"
          tools={
            draft !== undefined ? (
              <small>Not saved</small>
            ) : (
              !group && (
                <Choice
                  label="Start from"
                  options={POLICY_TYPES.map(({ type }) => type)}
                  value={template}
                  onChange={setTemplate}
                />
              )
            )
          }
        >
          {!group && (
            <label class="field inline">
              Name
              <input
                value={name}
                required
                maxLength={128}
                pattern="[A-Za-z0-9][\w.\-]*"
                title="Letters, digits, _, - and ."
                autocomplete="off"
                onInput={(event) => setName(event.currentTarget.value)}
              />
            </label>
          )}
          <Code
            text={text}
            errors={errors}
            warnings={tried?.text === text ? tried.trial.warnings : []}
            onChange={mayDeploy ? edit : undefined}
          />
          {doing === 'save' && <Fault error={fault} />}
          {mayDeploy && groups.some((each) => each.name === group && !each.attached) && (
            <p class="hint">
              This group came with the deployment. Applying its document again replaces what you save here.
            </p>
          )}
          {mayDeploy && (
            <div class="buttons footer">
              <button type="submit" aria-disabled={busy} aria-keyshortcuts="Control+Enter">
                {trying ? 'Trying…' : 'Try on history'}
              </button>
              <a class="button" href={back} onClick={() => drafts.delete(draftKey)}>
                Cancel
              </a>
              <button type="button" class="primary" aria-disabled={busy} onClick={save}>
                {group ? 'Save' : 'Attach'}
              </button>
            </div>
          )}
        </Panel>
      </form>
      {mayDeploy && (
        <Panel
          title="What it would have done"
          tools={
            <Choice
              label="History to try on"
              options={RANGES}
              value={settings.range}
              onChange={(range) => adjust({ range })}
            />
          }
        >
          {doing === 'try' && <Fault error={fault} />}
          <div role="status">
            {outdated && !busy && <p class="notice warn">This is from before your last change. Try it again.</p>}
          </div>
          {tried ? (
            <div aria-busy={trying}>
              <TrialSettings trial={tried.trial} settings={settings} onChange={adjust} />
              <Outcome trial={tried.trial} />
            </div>
          ) : (
            <Empty title="Try it before it acts">
              Press <b>Try on history</b>, or Ctrl+Enter, to run this text over the recorded metrics and draw it beside
              what happened. Nothing is saved or scaled.
            </Empty>
          )}
        </Panel>
      )}
    </div>
  );
}

export function EditorPage(props: EditorProps): VNode {
  const { deployment, group, node } = props;
  const base = pathOf('deployments', deployment, 'groups');
  const groups = usePoll<List<GroupResource>>(base, 30);
  const text = usePoll<GroupTextResource>(group && `${base}${pathOf(group, 'yaml')}`, 3600);
  // A new group starts with a metric that really arrives.
  const arriving = usePoll<ArrivingResource>(
    group ? undefined : withQuery('/arriving-metrics', { deployment_id: deployment }),
    3600,
  );
  const names = arriving.data?.items[0]?.metrics
    .filter((each) => each.node_id === node && each.latest)
    .map((each) => each.metric);
  const metric = names?.find((name) => name.includes('cpu')) ?? names?.[0] ?? 'cpu';
  const needed = group ? text : arriving;
  return (
    <>
      <div class="heading">
        <div class="trail">
          <a href={linkTo([])}>Deployments</a>
          <a href={linkTo(['deployments', deployment], { node })}>{deployment}</a>
          <Title text={group ?? 'Attach a group'} />
        </div>
      </div>
      <Progress of={groups.data ? needed : groups} />
      {groups.data && needed.data && (
        <Editor {...props} groups={groups.data.items} saved={text.data?.yaml} metric={metric} />
      )}
    </>
  );
}
