import * as z from 'zod';
import { COMMAND_NOTE, COMMAND_NOTES, command, commandSettings, RUNS_COMMANDS } from '../../model/driver-parts.js';
import { mapping } from '../../model/schema-parts.js';
import type { Revealed } from '../../model/secret-text.js';
import type { InstanceDefinition } from '../definition.js';

const schema = mapping({
  type: z.literal('script'),
  create: command.optional(),
  configure: command.optional(),
  start: command.optional(),
  stop: command.optional(),
  delete: command.optional(),
  ...commandSettings,
});

export type ScriptDriverSpec = Revealed<z.output<typeof schema>>;

export const OPERATIONS = ['create', 'configure', 'start', 'stop', 'delete'] as const;

export const scriptDefinition: InstanceDefinition<typeof schema> = {
  type: 'script',
  scales: 'instances',
  schema,
  notes: {
    script: {
      keys: {
        type: 'script runs your commands to create and delete each instance.',
        create: `Runs first. Lines of name=value in $TIDEMARK_OUTPUT become the instance's properties. ${COMMAND_NOTE}`,
        configure: `Runs after create. ${COMMAND_NOTE}`,
        start: `Runs after configure. ${COMMAND_NOTE}`,
        stop: `Runs before delete, and must succeed on an instance that is half made or gone. ${COMMAND_NOTE}`,
        delete: `Runs last, and must succeed on an instance that is half made or gone. ${COMMAND_NOTE}`,
        ...COMMAND_NOTES,
      },
    },
  },
  starter: `type: script # your commands make and remove each instance
# Lines of name=value in $TIDEMARK_OUTPUT come back to later commands as $TIDEMARK_PROP_<NAME>.
create: echo "id=machine-for-$TIDEMARK_INSTANCE" >> "$TIDEMARK_OUTPUT"
delete: echo "deleting $TIDEMARK_PROP_ID" # must succeed where it is already gone`,
  power: () => RUNS_COMMANDS,
  detached: true,
  calls: (spec) => ({ operations: OPERATIONS.filter((name) => spec[name] !== undefined) }),
  load: async () => (await import('./driver.js')).scriptDriver,
};
