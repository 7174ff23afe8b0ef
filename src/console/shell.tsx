import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { WhoResource } from '../api/resources.js';
import { naturalOrder } from '../util/natural-order.js';
import { useAction, usePoll } from './api.js';
import { ShellContext } from './context.js';
import { DeploymentPage } from './deployment/page.js';
import { EditorPage } from './editor/page.js';
import { MetricsPage } from './pages/metrics.js';
import { OverviewPage } from './pages/overview.js';
import { linkTo, type Place, usePlace } from './place.js';
import { Empty, Fault, Progress, Title } from './widgets.js';

const ANNOUNCE_MS = 6000;

function Page({ place: { path, query } }: { place: Place }): VNode {
  const [section, deployment, part, group] = path;
  if (section === undefined) return <OverviewPage query={query} />;
  if (section === 'metrics') return <MetricsPage query={query} />;
  if (section === 'deployments' && deployment !== undefined) {
    if (part === undefined) return <DeploymentPage id={deployment} query={query} />;
    if (part === 'groups') return <EditorPage deployment={deployment} group={group} node={query.node} />;
  }
  return (
    <>
      <Title text="Not found" />
      <Empty title="There is no such page">
        Go to the <a href={linkTo([])}>overview</a>.
      </Empty>
    </>
  );
}

function Content({ who, place }: { who: WhoResource; place: Place }): VNode {
  if (who.permissions.includes('view')) return <Page key={[place.tenant, ...place.path].join('/')} place={place} />;
  return (
    <>
      <Title text="No access" />
      <Empty
        title={`${who.username} may not view tenant ${place.tenant}`}
        command={`tidemark tenants add-user TENANT ${who.username} --role viewer`}
      >
        Pick another tenant above, or ask an administrator for a role.
      </Empty>
    </>
  );
}

/** The bar, and beneath it the page that the address names. */
export function Shell({ onLogOut }: { onLogOut(): Promise<void> }): VNode {
  const place = usePlace();
  // The permissions are read again whenever the tenant changes.
  const user = usePoll<WhoResource>('/user', 60, place.tenant);
  const who = user.data;
  const tenants = Object.keys(who?.tenants ?? {}).sort(naturalOrder);
  const leaving = useAction();
  const [announcement, setAnnouncement] = useState({ text: '' });

  useEffect(() => {
    if (!who || place.tenant) return;
    location.replace(
      linkTo([], {}, tenants.includes(who.tenant_name) ? who.tenant_name : (tenants[0] ?? who.tenant_name)),
    );
  }, [who, place]);
  useEffect(() => {
    const timer = announcement.text ? setTimeout(() => setAnnouncement({ text: '' }), ANNOUNCE_MS) : undefined;
    return () => clearTimeout(timer);
  }, [announcement]);

  const onMetrics = place.path[0] === 'metrics';
  return (
    <ShellContext.Provider
      value={{ permissions: who?.permissions ?? [], announce: (text) => setAnnouncement({ text }) }}
    >
      <header class="bar">
        <span class="brand">
          <img src="console/icon.svg" alt="" />
          Tidemark
        </span>
        <nav aria-label="Sections">
          <a href={linkTo([])} aria-current={onMetrics ? undefined : 'page'}>
            Deployments
          </a>
          <a href={linkTo(['metrics'])} aria-current={onMetrics ? 'page' : undefined}>
            Metrics
          </a>
        </nav>
        <label class="tenant">
          <span>Tenant</span>
          <select
            value={place.tenant}
            onChange={(event) => location.assign(linkTo(onMetrics ? ['metrics'] : [], {}, event.currentTarget.value))}
          >
            {[...new Set([...tenants, place.tenant])].map((tenant) => (
              <option key={tenant}>{tenant}</option>
            ))}
          </select>
        </label>
        <span class="user">
          <span>{who?.username}</span>
          <button type="button" onClick={() => leaving.run(onLogOut)}>
            Log out
          </button>
        </span>
      </header>
      <main>
        <Fault error={leaving.error} />
        {who?.tenant_name === encodeURIComponent(place.tenant) ? (
          <Content who={who} place={place} />
        ) : (
          <Progress of={{ ...user, data: undefined }} />
        )}
      </main>
      <p class="announcement" role="status">
        {announcement.text}
      </p>
    </ShellContext.Provider>
  );
}
