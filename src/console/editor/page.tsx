import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { ArrivingResource, GroupTextResource, TrialResource } from '../../api/console-resources.js';
import type { List } from '../../api/lists.js';
import type { GroupResource } from '../../api/resources.js';
import type { Problem } from '../../util/errors.js';
import { ApiError, pathOf, request, useAction, usePoll, withQuery } from '../api.js';
import { useAnnounce, useMay } from '../context.js';
import { linkTo } from '../place.js';
import { POLICY_TYPES } from '../policy-types.js';
import { Choice, Empty, Fault, Panel, Progress, Title } from '../widgets.js';
import { Code } from './code.js';
import { Conflict } from './conflict.js';
import { type DraftState, useDraft } from './drafts.js';
import { Outcome } from './outcome.js';
import { templateText } from './templates.js';
import { type Settings, TrialSettings } from './trial-settings.js';

interface EditorProps {
  deployment: string;
  /** Absent for a new one. */
  group: string | undefined;
  node: string | undefined;
}

const RANGES = ['15m', '1h', '6h', '24h', '7d'];

interface LoadedProps extends EditorProps {
  groups: GroupResource[];
  /** As it is now. Undefined for a new group, and for one that has been detached. */
  saved: GroupTextResource | undefined;
  draftState: DraftState;
  metric: string;
}

function Editor({ deployment, group, node, groups, saved, draftState: [draft, keep], metric }: LoadedProps): VNode {
  const mayDeploy = useMay('deploy');
  const announce = useAnnounce();
  const taken = groups.map(({ name }) => name);
  const [template, setTemplate] = useState(POLICY_TYPES[0].type);
  const base = draft ? draft.base : saved;
  const start = base?.yaml ?? templateText(template, node ?? 'web', metric);
  const text = draft?.text ?? start;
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

  const edit = (next: string): void => keep(next === start ? undefined : { text: next, base });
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
  /** Only over the version that the user has seen. */
  const saveOver = (seen: GroupTextResource | undefined): void =>
    send('save', async () => {
      // Kept even where nothing was typed, or a refusal would swap the text for the newer one unseen.
      keep({ text, base });
      const headers: Record<string, string> = seen ? { 'if-match': seen.etag } : { 'if-none-match': '*' };
      const { warnings } = await request<{ warnings: Problem[] }>('PUT', path, { yaml: text, headers });
      keep(undefined);
      announce(
        [`${group ? 'Saved' : 'Attached'} ${name}`, ...warnings.map(({ message }) => message)].join('. Warning: '),
      );
      location.assign(back);
    });
  const takeTheirs = (): void => {
    keep(undefined);
    if (!saved) location.assign(back);
  };

  const sameLines = judged.split('\n').length === text.split('\n').length;
  const errors = (error?.problems ?? []).map((problem) => ({ ...problem, line: sameLines ? problem.line : undefined }));
  // A saved group's 412 is told as a conflict, once the newer version has been read.
  const fault = errors.length > 0 || (group && error?.status === 412) ? undefined : error;
  const outdated = tried && (tried.text !== text || JSON.stringify(tried.settings) !== JSON.stringify(settings));
  const inConflict = base !== undefined && base.etag !== saved?.etag;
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
                pattern="\w[\w.\-]*"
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
          {inConflict && (
            <Conflict
              base={base.yaml}
              theirs={saved?.yaml}
              mine={text}
              onTakeTheirs={takeTheirs}
              onOverwrite={() => saveOver(saved)}
            />
          )}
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
              <a class="button" href={back} onClick={() => keep(undefined)}>
                Cancel
              </a>
              {!inConflict && (
                <button type="button" class="primary" aria-disabled={busy} onClick={() => saveOver(base)}>
                  {group ? 'Save' : 'Attach'}
                </button>
              )}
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
  const text = usePoll<GroupTextResource>(group && `${base}${pathOf(group, 'yaml')}`, 10);
  const draftState = useDraft(deployment, group);
  // The user's text stays in sight though its group has been detached.
  const isOrphan = text.error?.status === 404 && draftState[0] !== undefined;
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
      {!(groups.data && isOrphan) && <Progress of={groups.data ? needed : groups} />}
      {groups.data && (needed.data || isOrphan) && (
        <Editor {...props} groups={groups.data.items} saved={text.data} draftState={draftState} metric={metric} />
      )}
    </>
  );
}
