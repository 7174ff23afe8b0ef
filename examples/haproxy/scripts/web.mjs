// Answers with its instance's name, at /slow after half a second, and pushes its count of requests twice a second.
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';

const { TIDEMARK_URL, TIDEMARK_TOKEN, TIDEMARK_DEPLOYMENT, TIDEMARK_NODE, TIDEMARK_INSTANCE } = process.env;
let requests = 0;

const server = createServer((request, response) => {
  requests++;
  setTimeout(() => response.end(TIDEMARK_INSTANCE), request.url === '/slow' ? 500 : 0);
});
server.listen(0, '127.0.0.1', () => writeFileSync(process.argv[2], String(server.address().port)));

setInterval(() => {
  const body = `${TIDEMARK_DEPLOYMENT}.${TIDEMARK_NODE}.${TIDEMARK_INSTANCE}.requests ${requests}`;
  fetch(`${TIDEMARK_URL}/graphite`, { method: 'POST', headers: { authorization: `Bearer ${TIDEMARK_TOKEN}` }, body })
    .then((reply) => reply.text())
    .catch((error) => console.error(`cannot push: ${error.message}`));
}, 500);
