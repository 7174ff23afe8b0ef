import { FatalDriverError } from '../../../drivers/driver.js';
import { isJsonObject, type Json, type JsonObject } from '../../../util/json.js';
import { quote } from '../../../util/text.js';
import { concatText } from '../../intrinsics.js';

/** ConfigObj has no escapes, only a choice of quotes. */
function quoted(text: string, key: string, marks: string[]): string {
  if (/^[\w./:@%+-]+$/.test(text)) return text;
  const mark = marks.find((candidate) => !text.includes(candidate) && (candidate.length === 3 || !/[\r\n]/.test(text)));
  if (!mark) throw new FatalDriverError(`Diamond's configuration has no way to spell ${quote(key)} or its value`);
  return mark + text + mark;
}

function valueText(key: string, value: Json): string {
  if (!Array.isArray(value)) return quoted(concatText(value), key, ['"', "'", '"""', "'''"]);
  const items = value.map((item) => quoted(concatText(item), key, ['"', "'"]));
  return items.join(', ') + (items.length < 2 ? ',' : '');
}

/** In the format of Python's ConfigObj, where values come before the sections inside. */
export function configText(settings: JsonObject, depth = 1): string {
  const lines = Object.entries(settings)
    .sort(([, a], [, b]) => Number(isJsonObject(a)) - Number(isJsonObject(b)))
    .map(([key, value]) => {
      const name = quoted(key, key, ['"', "'"]);
      return isJsonObject(value)
        ? `${'['.repeat(depth)}${name}${']'.repeat(depth)}\n${configText(value, depth + 1)}`
        : `${name} = ${valueText(key, value)}\n`;
    });
  return lines.join('');
}

/** Cloudify's names for the agent's folders. */
type Folder = 'root' | 'config' | 'collectors_config' | 'collectors' | 'handlers_config' | 'handlers' | 'pid' | 'log';

export function diamondPaths(root: string): Record<Folder, string> {
  return {
    root,
    config: `${root}/etc`,
    collectors_config: `${root}/etc/collectors`,
    collectors: `${root}/collectors`,
    handlers_config: `${root}/etc/handlers`,
    handlers: `${root}/handlers`,
    pid: `${root}/var/run`,
    log: `${root}/var/log`,
  };
}

export function mainConfig(root: string, deployment: string, interval: number, handlers: string[]): string {
  const paths = diamondPaths(root);
  const agent = configText({
    server: {
      handlers,
      user: '',
      group: '',
      pid_file: `${paths.pid}/diamond.pid`,
      collectors_path: paths.collectors,
      collectors_config_path: paths.collectors_config,
      handlers_path: paths.handlers,
      handlers_config_path: paths.handlers_config,
      collectors_reload_interval: 3600,
      collectors_load_delay: 0.1,
    },
    collectors: { default: { path_prefix: deployment, interval } },
    handlers: { keys: 'rotated_file', default: {} },
  });
  // Python's logging reads this part, and it takes no quotes off.
  return `${agent}[loggers]
keys = root
[formatters]
keys = default
[logger_root]
level = INFO
handlers = rotated_file
[handler_rotated_file]
class = handlers.TimedRotatingFileHandler
formatter = default
args = (${JSON.stringify(`${paths.log}/diamond.log`)}, 'midnight', 1, 2)
[formatter_default]
format = %(asctime)s %(message)s
datefmt =
`;
}
