import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { OutboundPolicy } from '../../src/net/outbound.js';
import { readJmx } from '../../src/sources/jmx/jolokia.js';
import { fileIn, findProgram, isRunning, needs, ROOT, tempDir, until } from '../support/basics.js';
import { run, startServerProcess } from '../support/cli.js';

const TOMCAT = '/usr/share/tomcat10';
const JOLOKIA = '/usr/share/java/jolokia-core.jar';

const webApp = (
  name,
  servlet,
  path,
) => `<web-app xmlns="https://jakarta.ee/xml/ns/jakartaee" version="5.0" metadata-complete="true">
  <servlet><servlet-name>${name}</servlet-name><servlet-class>${servlet}</servlet-class><load-on-startup>1</load-on-startup></servlet>
  <servlet-mapping><servlet-name>${name}</servlet-name><url-pattern>${path}</url-pattern></servlet-mapping>
</web-app>`;

const RUN_TOMCAT = `#!/bin/sh
base="$PWD/$TIDEMARK_INSTANCE"
mkdir -p "$base/conf"
cat > "$base/conf/server.xml" <<XML
<Server port="-1"><Service name="Catalina">
  <Connector address="127.0.0.1" port="$PORT"/>
  <Engine name="Catalina" defaultHost="localhost"><Host name="localhost" appBase="$PWD/webapps" autoDeploy="false"/></Engine>
</Service></Server>
XML
echo 'common.loader="${TOMCAT}/lib/*.jar"' > "$base/conf/catalina.properties"
exec java -XX:TieredStopAtLevel=1 -Xmx128m -Dcatalina.home=${TOMCAT} -Dcatalina.base="$base" \\
  -cp ${TOMCAT}/bin/bootstrap.jar:${TOMCAT}/bin/tomcat-juli.jar org.apache.catalina.startup.Bootstrap start
`;

async function prepareTomcat(dir) {
  const [root, jolokia] = ['ROOT', 'jolokia'].map((name) => join(dir, 'webapps', name, 'WEB-INF'));
  for (const folder of [root, join(jolokia, 'lib')]) mkdirSync(folder, { recursive: true });
  fileIn(root, 'web.xml', webApp('default', 'org.apache.catalina.servlets.DefaultServlet', '/'));
  fileIn(root, '../index.html', 'hello');
  fileIn(jolokia, 'web.xml', webApp('jolokia', 'org.jolokia.http.AgentServlet', '/*'));
  // As ActiveMQ ships it.
  mkdirSync(join(jolokia, 'classes'));
  fileIn(jolokia, 'classes/jolokia-access.xml', '<restrict><cors><strict-checking/></cors></restrict>');
  copyFileSync('/usr/share/java/json-simple.jar', join(jolokia, 'lib/json-simple.jar'));
  // Debian's Jolokia is built for javax.servlet, and Tomcat 10 has jakarta.servlet.
  expect(await run('javax2jakarta', [JOLOKIA, join(jolokia, 'lib/jolokia.jar')])).toMatchObject({ code: 0 });
  writeFileSync(join(dir, 'run-tomcat.sh'), RUN_TOMCAT, { mode: 0o755 });
}

test('a real Tomcat scales out through maximumThroughput, under the example policy', {
  timeout: 180_000,
}, async (context) => {
  needs(
    context,
    'Tomcat 10 with Jolokia and javax2jakarta',
    existsSync(TOMCAT) && existsSync(JOLOKIA) && findProgram('javax2jakarta'),
  );
  const dir = tempDir();
  await prepareTomcat(dir);
  const server = await startServerProcess();
  onTestFinished(() => server.cli('delete', 'tomcat').then(() => undefined));
  const example = readFileSync(join(ROOT, 'policies/tomcat-throughput.yaml'), 'utf8');
  expect(
    await server.cli('apply', fileIn(dir, 'tomcat.yaml', example.replace('window: 20s', 'window: 4s'))),
  ).toMatchObject({ code: 0 });
  const [{ runtime_properties: first }] = await server.instances('tomcat');

  // Polls and health checks alone are not traffic.
  await until(async () => (await server.explain('tomcat', 'tomcat')).policies[0].value === 0);
  await until(
    async () =>
      (await (await fetch(`http://127.0.0.1:${first.port}/index.html`)).text()) &&
      (await server.count('tomcat', 'tomcat')) === 2,
    'a second Tomcat',
    90,
  );
  const [decision] = await server.list('decisions', 'action=scale_out');
  expect(decision.reasons[0].message).toMatch(/maximumThroughput of Total Requests Count over 4s is [\d.]+, above 1/);

  const metrics = {
    heap: ['java.lang:type=Memory', 'HeapMemoryUsage', 'used'],
    connector: ['Catalina:type=GlobalRequestProcessor,name="http-nio-127.0.0.1-{port}"', 'requestCount'],
    whole: ['java.lang:type=Memory', 'HeapMemoryUsage'],
    absent: ['Catalina:type=Nothing', 'x'],
  };
  expect(
    await readJmx(
      { url: 'http://{ip}:{port}/jolokia', interval: 10, metrics },
      first,
      new OutboundPolicy(),
      new AbortController().signal,
    ),
  ).toEqual({
    values: [
      ['heap', expect.toSatisfy((bytes) => bytes > 1e6)],
      ['connector', expect.toSatisfy((count) => count > 4)],
    ],
    failures: [
      ['whole', expect.stringContaining('is not a number')],
      ['absent', expect.stringContaining('InstanceNotFoundException')],
    ],
  });

  const pids = (await server.instances('tomcat')).map(({ runtime_properties }) => runtime_properties.pid);
  expect(await server.cli('delete', 'tomcat')).toMatchObject({ code: 0 });
  expect(pids.map(isRunning)).toEqual([false, false]);
});
