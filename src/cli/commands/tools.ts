import { Argument, type Command } from 'commander';
import type { SchemaKind } from '../../schemas/files.js';
import { print } from '../output.js';
import { examples } from '../usage.js';

function printJson(command: Command, value: object): void {
  print(command, value, () => JSON.stringify(value, null, 2));
}

export function addToolCommands(program: Command): void {
  program
    .command('schema')
    .description('print the JSON Schema of documents, files of groups or policy tests')
    .addArgument(new Argument('[kind]', 'the kind of file').choices(['document', 'groups', 'test']).default('document'))
    .addHelpText('after', examples('schema > tidemark.schema.json', 'schema test'))
    .action(async (kind: SchemaKind, _options: unknown, command: Command) =>
      printJson(command, (await import('../../schemas/files.js')).jsonSchemaFor(kind)),
    );

  program
    .command('openapi')
    .description('print the OpenAPI 3.1 description of the HTTP API')
    .addHelpText('after', examples('openapi > openapi.json'))
    .action(async (_options: unknown, command: Command) => {
      const { describeApi } = await import('../../api/openapi/describe.js');
      const { ROUTES } = await import('../../server/routes.js');
      printJson(command, describeApi(ROUTES));
    });
}
