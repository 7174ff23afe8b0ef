import { own } from '../../util/text.js';

/* Cloudify's clients send every option of a call, whether or not their user has set it. */

const OFF = ['false', ''];
const EITHER = ['true', 'false'];

/** The values that ask for what Tidemark does anyway, where those are not just "off". */
const HARMLESS: Record<string, string[]> = {
  // There are no system workflows, sub-deployments, plugin packages or reboots, and details are always given.
  _include_system_workflows: EITHER,
  all_sub_deployments: EITHER,
  skip_plugins_validation: EITHER,
  ignore_plugin_failure: EITHER,
  no_reboot: EITHER,
  _get_data: EITHER,
  // The work is done by the time of the reply.
  async_upload: EITHER,
  async_create: EITHER,
  // A snapshot holds everything, and has one format.
  include_credentials: ['true'],
  include_events: ['true'],
  include_logs: ['true'],
  recreate_deployments_envs: ['true'],
  legacy: EITHER,
  scope: ['rest'],
  wait_after_fail: ['600'],
};

export function isClientDefault(name: string, value: unknown): boolean {
  if (value === null) return true;
  return typeof value !== 'object' && (own(HARMLESS, name) ?? OFF).includes(String(value).toLowerCase());
}
