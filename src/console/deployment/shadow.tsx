import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { TakenOverResource } from '../../api/resources.js';
import type { ShadowFigures } from '../../model/explanation.js';
import { formatDuration } from '../../util/duration.js';
import { pathOf, request } from '../api.js';
import { useMay } from '../context.js';
import { Dialog, type Fields } from '../dialog.js';
import { Table } from '../table.js';
import { Panel } from '../widgets.js';

function hours(value: number): string {
  return value.toLocaleString('en', { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

function TakeOver({ deployment }: { deployment: string }): VNode {
  const [open, setOpen] = useState(false);
  const submit = async ({ force }: Fields): Promise<string> => {
    const { warnings } = await request<TakenOverResource>('POST', pathOf('deployments', deployment, 'take-over'), {
      json: { force: force !== undefined },
    });
    return [`Took ${deployment} over`, ...warnings].join('. ');
  };
  return (
    <>
      <button type="button" class="primary" onClick={() => setOpen(true)}>
        Take over
      </button>
      {open && (
        <Dialog title={`Take ${deployment} over`} verb="Take over" onSubmit={submit} onClose={() => setOpen(false)}>
          <p>
            Tidemark starts to scale every node of this deployment, from its real count. Remove the present scaler
            first, or the two will fight.
          </p>
          <label class="check">
            <input type="checkbox" name="force" /> Go on though something else may still scale it
          </label>
        </Dialog>
      )}
    </>
  );
}

/** What the shadow would have had, beside what the present scaler has had. */
export function ShadowPanel({ deployment, shadow }: { deployment: string; shadow: ShadowFigures }): VNode {
  const mayDeploy = useMay('deploy');
  const rows = [
    ['Present scaler', shadow.real_count, shadow.real_instance_hours],
    ['Shadow', shadow.count, shadow.instance_hours],
  ] as const;
  return (
    <Panel title="Shadow" tools={mayDeploy && <TakeOver deployment={deployment} />}>
      <Table columns={['Scaler', 'Count', 'Instance-hours']}>
        {rows.map(([label, count, used]) => (
          <tr key={label}>
            <th scope="row">{label}</th>
            <td>{count}</td>
            <td>{hours(used)}</td>
          </tr>
        ))}
      </Table>
      <p class="shadow-note">
        Watched for {formatDuration(shadow.watched)}, with nothing written. {shadow.note}
      </p>
    </Panel>
  );
}
