import { isHttpUrl } from '../../model/schema-parts.js';
import { commaSeparated } from '../../util/text.js';
import type { Part } from '../draft.js';
import type { Field } from '../field.js';
import { NoSource, type Parameters, type Reading, type Text } from './parameters.js';

/* The triggers that become a query over HTTP. */

/** A login or parameters in an address may be a password, so such an address is a secret. */
export function address(parameters: Parameters, name: string): Text {
  const url = parameters.needed(name, parameters.open(name));
  if (typeof url !== 'string') return url;
  if (!isHttpUrl(url)) throw new NoSource(`its ${name} is no http:// or https:// address`);
  return /[@?#]/.test(url) ? parameters.withheld(parameters.metadata.at(name), 'address') : url;
}

function customHeaders(parameters: Parameters): Part {
  const field = parameters.metadata.at('customHeaders');
  const pairs = commaSeparated(field.given?.text() ?? '').map((pair) => {
    const [, name, value] = /^([\w-]+)=(.*)$/s.exec(pair) ?? [];
    if (name === undefined) throw new NoSource('its customHeaders are not NAME=VALUE');
    return [name, /^x-scope-orgid$/i.test(name) ? value : parameters.withheld(field, `${name} header`)];
  });
  const tenant = parameters.metadata.at('cortexOrgID').given;
  return Object.fromEntries(tenant ? [...pairs, ['X-Scope-OrgID', tenant.text()]] : pairs);
}

function login(parameters: Parameters, headers: Part = {}): Part {
  const { metadata } = parameters;
  const keys: Part = {};
  const secret = (...names: [string, ...string[]]): Text => parameters.needed(names[0], parameters.hidden(...names));
  for (const mode of commaSeparated(metadata.first('authModes', 'authMode')?.text() ?? '')) {
    if (mode === 'bearer') keys.token = secret('bearerToken', 'token');
    else if (mode === 'basic') {
      // The user is often an API key.
      keys.username = secret('username');
      keys.password = parameters.isAuthenticationAbsent ? secret('password') : parameters.hidden('password');
    } else if (mode === 'apiKey' && metadata.at('method').given?.text() !== 'query')
      headers[metadata.at('keyParamName').given?.text() ?? 'X-API-KEY'] = secret('apiKey');
    else if (mode === 'custom' && metadata.at('customAuthHeader').exists)
      headers[metadata.at('customAuthHeader').text()] = secret('customAuthValue');
    else throw new NoSource('the source cannot log in that way');
  }
  return { ...keys, ca: parameters.hidden('ca'), headers: Object.keys(headers).length > 0 ? headers : undefined };
}

function refuseKeys(metadata: Field, ...keys: string[]): void {
  const key = keys.find((each) => metadata.at(each).exists);
  if (key) throw new NoSource(`the source has nothing like its ${key}`);
}

export function prometheusQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  refuseKeys(metadata, 'queryParameters', 'awsRegion');
  metadata.at('namespace').given?.skip('no namespace parameter is sent, so select the namespace in the query');
  const ignoresNull = metadata.at('ignoreNullValues').given?.flag() ?? true;
  if (ignoresNull)
    metadata.note('an empty result counts as 0, as in KEDA; remove "missing: zero" to hold the count instead');
  const query = { prometheus: address(parameters, 'serverAddress'), query: metadata.at('query').text().trim() };
  return {
    query: { ...query, ...login(parameters, customHeaders(parameters)) },
    keys: { missing: ignoresNull ? 'zero' : undefined },
  };
}

/** From a GJSON path, of which only keys, indexes and a list's length have a counterpart. */
function jsonPath(location: string): string {
  const steps = (location.match(/(?:\\.|[^.\\])+/gs) ?? []).map((step, index, all) => {
    if (step === '#' && index === all.length - 1) return '.length';
    if (/[*?#|@{[!]/.test(step.replace(/\\./gs, '')))
      throw new NoSource('its valueLocation is more than keys and indexes');
    if (/^\d+$/.test(step)) return `[${step}]`;
    return /^[\w-]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step.replace(/\\(.)/gs, '$1'))}]`;
  });
  return steps.join('').replace(/^\./, '');
}

export function httpQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  if ((metadata.at('format').given?.text() ?? 'json') !== 'json') throw new NoSource('its answer is not JSON');
  if (metadata.at('aggregateFromKubeServiceEndpoints').flag()) throw new NoSource("it reads each of a service's pods");
  const path = jsonPath(metadata.at('valueLocation').text());
  return { query: { http: address(parameters, 'url'), path, ...login(parameters) } };
}

export function influxQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  const language = metadata.at('queryType').given?.text() ?? 'InfluxQL';
  if (metadata.at('influxVersion').given?.text() !== '3' || language.toLowerCase() !== 'influxql')
    throw new NoSource('its query is not InfluxQL');
  metadata.at('metricKey').given?.skip('the query must give one column');
  const [database, query] = [metadata.at('database').text(), metadata.at('query').text().trim()];
  const token = parameters.needed('authToken', parameters.hidden('authToken'));
  return { query: { influxdb: address(parameters, 'serverURL'), database, query, token } };
}
