import { durationText } from '../../util/duration.js';
import type { Part } from '../draft.js';
import { address } from './http-queries.js';
import { NoSource, type Parameters, type Reading } from './parameters.js';

/* The triggers that become a query of AWS. */

/** KEDA's default for a period, and for how far back it looks. */
const FIVE_MINUTES = 300;
const DELAY = 60;

function accessOf(parameters: Parameters): Part {
  const { metadata } = parameters;
  const region = metadata.at('awsRegion').given?.text();
  if (!region) throw new NoSource('its metadata has no awsRegion');
  const endpoint = metadata.at('awsEndpoint').exists ? address(parameters, 'awsEndpoint') : undefined;
  const usesOperator = metadata.at('identityOwner').given?.text() === 'operator';
  const access_key_id = usesOperator ? undefined : parameters.hidden('awsAccessKeyID', 'awsAccessKeyId');
  const credentials = access_key_id ? '' : ", and it uses the server's own AWS credentials";
  metadata.note(`its query needs the AWS SDK${credentials}; see docs/aws.md`);
  if (!access_key_id) return { region, endpoint };
  const secret_access_key = parameters.needed('awsSecretAccessKey', parameters.hidden('awsSecretAccessKey'));
  return { region, endpoint, access_key_id, secret_access_key, session_token: parameters.hidden('awsSessionToken') };
}

export function sqsQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  if (metadata.at('scaleOnDelayed').flag()) throw new NoSource('it counts delayed messages');
  const isName = /^[\w.-]+$/.test(String(metadata.at('queueURL').peek() ?? ''));
  const sqs = isName ? parameters.open('queueURL') : address(parameters, 'queueURL');
  const countsActive = metadata.at('scaleOnInFlight').given?.flag() ?? true;
  return { query: { sqs, ...accessOf(parameters) }, figure: countsActive ? undefined : 'waiting' };
}

function seriesOf({ metadata }: Parameters): Part {
  const text = (key: string): string | undefined => metadata.at(key).given?.text();
  const expression = text('expression');
  if (expression) return { cloudwatch: expression.trim() };
  const [names = [], values = []] = ['dimensionName', 'dimensionValue'].map((key) => text(key)?.split(';'));
  if (names.length !== values.length) throw new NoSource('its dimensionName and dimensionValue differ in length');
  const dimensions = Object.fromEntries(names.map((name, at) => [name.trim(), values[at]?.trim()]));
  const cloudwatch = text('namespace');
  if (!cloudwatch) throw new NoSource('it has neither a namespace nor an expression');
  return { cloudwatch, metric: text('metricName'), dimensions, statistic: text('metricStat') };
}

export function cloudWatchQuery(parameters: Parameters): Reading {
  const { metadata } = parameters;
  if (metadata.at('awsAccountId').exists) throw new NoSource("it reads another account's metric");
  const period = metadata.at('metricStatPeriod').given?.seconds(1) ?? FIVE_MINUTES;
  const delay = metadata.at('metricEndTimeOffset').given?.seconds() ?? DELAY;
  const span = metadata.at('metricCollectionTime').given?.seconds(1) ?? FIVE_MINUTES;
  const times = {
    period: durationText(period),
    delay: durationText(delay),
    max_age: durationText(delay + Math.max(span, period)),
  };
  const ignoresNull = metadata.at('ignoreNullValues').given?.flag() ?? true;
  const least = metadata.at('minMetricValue');
  const isZero = (least.given?.number() ?? 0) === 0;
  if (!ignoresNull || !isZero) least.given?.skip('without data the count stays as it is');
  else metadata.note('no data counts as 0, as in KEDA; remove "missing: zero" to hold the count instead');
  return {
    query: { ...seriesOf(parameters), ...times, ...accessOf(parameters) },
    keys: { missing: ignoresNull && isZero ? 'zero' : undefined },
  };
}
