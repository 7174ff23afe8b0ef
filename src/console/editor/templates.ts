import { POLICY_TYPES, policyType } from '../policy-types.js';

/** Quoted unless YAML is sure to read it as text. */
function scalar(text: string): string {
  return /^(?!(?:true|false|null)$)[a-z][\w.-]*$/i.test(text) ? text : JSON.stringify(text);
}

/** A group to start from. */
export function templateText(type: string, node: string, metric: string): string {
  const { name, lines, cooldown = '{ after_out: 1m, after_in: 0s }' } = (policyType(type) ?? POLICY_TYPES[0]).template;
  const { timeZone } = Intl.DateTimeFormat().resolvedOptions();
  const filled = lines.map((line) => line.replace('$TIMEZONE', timeZone).replace('$METRIC', () => scalar(metric)));
  const keys = [`type: ${type}`, ...filled];
  const head = [`members: [ ${scalar(node)} ]`, `cooldown: ${cooldown}`, 'dry_run: false', 'policies:', `  ${name}:`];
  return `${[...head, ...keys.map((key) => `    ${key}`)].join('\n')}\n`;
}
