import { useEffect, useState } from 'preact/hooks';
import { DEFAULT_TENANT } from '../model/sample.js';

/** Where the user is, kept after the `#` so that any view can be linked to: `#/TENANT/deployments/shop?node=web`. */
export interface Place {
  tenant: string;
  path: string[];
  query: Record<string, string | undefined>;
}

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function currentPlace(): Place {
  const [address = '', search] = location.hash.slice(1).split('?');
  const [tenant = '', ...path] = address.split('/').filter(Boolean).map(decode);
  return { tenant, path, query: Object.fromEntries(new URLSearchParams(search)) };
}

export function linkTo(path: string[], query: Place['query'] = {}, tenant = currentPlace().tenant): string {
  const search = String(
    new URLSearchParams(Object.entries(query).filter((pair): pair is [string, string] => Boolean(pair[1]))),
  );
  // A time is easier to read with its colons, which a fragment may hold.
  return `#/${[tenant, ...path].map(encodeURIComponent).join('/')}${search && `?${search.replaceAll('%3A', ':')}`}`;
}

/** This page, with some of its query changed. */
export function linkWith(changes: Place['query']): string {
  const { path, query } = currentPlace();
  return linkTo(path, { ...query, ...changes });
}

/** A filter or an order, which is not worth a step of the Back button. */
export function changeQuery(changes: Place['query']): void {
  history.replaceState(null, '', linkWith(changes));
  dispatchEvent(new Event('hashchange'));
}

/** The start of a command line that acts in the chosen tenant. */
export function tidemarkCommand(): string {
  const { tenant } = currentPlace();
  return tenant === DEFAULT_TENANT ? 'tidemark' : `TIDEMARK_TENANT=${tenant} tidemark`;
}

export function usePlace(): Place {
  const [place, setPlace] = useState(currentPlace);
  useEffect(() => {
    const follow = (): void => setPlace(currentPlace());
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return place;
}
