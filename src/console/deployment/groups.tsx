import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { GroupListResource, GroupResource } from '../../api/resources.js';
import type { ScheduleExplanation } from '../../model/explanation.js';
import { formatDuration } from '../../util/duration.js';
import { naturalOrder } from '../../util/natural-order.js';
import { ApiError, pathOf, request } from '../api.js';
import { useMay } from '../context.js';
import { Dialog } from '../dialog.js';
import { linkTo } from '../place.js';
import { Badge, Empty, Moment, Panel } from '../widgets.js';

interface GroupsProps {
  deployment: string;
  node: string;
  list: GroupListResource;
  schedules: ScheduleExplanation[];
}

/** A group, at the version that the user has seen. */
type Seen = GroupResource & { etag: string };

function Schedule({ of }: { of: ScheduleExplanation }): VNode {
  const { min, max, open } = of;
  const [window] = of.windows;
  return (
    <small>
      · {[min !== null && `at least ${min}`, max !== null && `at most ${max}`].filter(Boolean).join(', ')}
      {window && (
        <>
          {open ? ' until ' : ' from '}
          <Moment time={open ? window.end : window.start} />
        </>
      )}
    </small>
  );
}

function Policies({ group, schedules }: { group: GroupResource; schedules: ScheduleExplanation[] }): VNode {
  return (
    <ul>
      {Object.entries({ ...group.policies, ...group.event_policies }).map(([name, policy]) => {
        const schedule = schedules.find((each) => each.name === `${group.name}.${name}`);
        return (
          <li key={name}>
            {name}{' '}
            <small>
              {policy.type}
              {'metric' in policy && (
                <>
                  {' '}
                  on <code>{policy.metric}</code>
                </>
              )}
            </small>{' '}
            {schedule && <Schedule of={schedule} />}
          </li>
        );
      })}
    </ul>
  );
}

export function Groups({ deployment, node, list: { items: groups, etags }, schedules }: GroupsProps): VNode {
  const mayDeploy = useMay('deploy');
  const [leaving, setLeaving] = useState<Seen | undefined>(undefined);
  const base = ['deployments', deployment, 'groups'];
  const detach = async ({ name, etag }: Seen): Promise<string> => {
    await request('DELETE', pathOf(...base, name), { headers: { 'if-match': etag } }).catch((error: ApiError) => {
      if (error.status !== 412) throw error;
      throw new ApiError(412, `someone has just changed ${name}, so it stays. Cancel, and look at it first`);
    });
    return `Detached ${name}`;
  };
  return (
    <Panel
      title="Policy groups"
      tools={
        mayDeploy && (
          <a class="button" href={linkTo(base, { node })}>
            Attach a group
          </a>
        )
      }
    >
      {groups.length === 0 && (
        <Empty title="Nothing scales this deployment">
          {mayDeploy
            ? 'Attach a group. You can try it on history before it acts.'
            : 'Someone who may deploy can attach a group.'}
        </Empty>
      )}
      {groups
        .toSorted((a, b) => naturalOrder(a.name, b.name))
        .map((group) => {
          const { name, members, cooldown, dry_run } = group;
          // Cloudify's own policy types live in the blueprint, and a group's YAML cannot hold them.
          const inBlueprint = Object.keys(group.event_policies ?? {}).length > 0;
          return (
            <div key={name} class="group">
              <div>
                <h3>
                  {name} {dry_run && <Badge tone="plain">Dry run</Badge>}
                </h3>
                <small>
                  {members.join(', ')} · cooldown {formatDuration(cooldown.after_out)} after out,{' '}
                  {formatDuration(cooldown.after_in)} after in
                </small>
                <Policies group={group} schedules={schedules} />
              </div>
              <div class="buttons">
                {!inBlueprint && (
                  <a
                    class="button"
                    href={linkTo([...base, name], { node })}
                    aria-label={`${mayDeploy ? 'Edit' : 'View'} ${name}`}
                  >
                    {mayDeploy ? 'Edit' : 'View'}
                  </a>
                )}
                {mayDeploy && (
                  <button
                    type="button"
                    aria-label={`Detach ${name}`}
                    onClick={() => setLeaving({ ...group, etag: etags[name] as string })}
                  >
                    Detach
                  </button>
                )}
              </div>
            </div>
          );
        })}
      {leaving && (
        <Dialog
          title={`Detach ${leaving.name}`}
          verb="Detach"
          onSubmit={() => detach(leaving)}
          onClose={() => setLeaving(undefined)}
        >
          <p>
            Its policies stop, and the count stays where it is.{' '}
            {leaving.attached
              ? 'Tidemark keeps no copy of it.'
              : 'It came with the deployment, so applying that again brings it back.'}
          </p>
        </Dialog>
      )}
    </Panel>
  );
}
