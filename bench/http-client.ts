// A worker thread that sends each query it is given 100 times, and posts back the distinct replies.
import { Agent, request } from 'node:http';
import { parentPort, workerData as url } from 'node:worker_threads';

const REQUESTS = 100;
const CONNECTIONS = 8;
const agent = new Agent({ keepAlive: true });

const send = (body: string) =>
  new Promise<string>((resolve, reject) => {
    const headers = { 'content-type': 'application/json' };
    request(url, { method: 'POST', agent, headers }, (response) => {
      let reply = '';
      response.on('data', (chunk) => (reply += chunk)).on('end', () => resolve(reply));
    })
      .on('error', reject)
      .end(body);
  });

parentPort!.on('message', async (query: string) => {
  const body = JSON.stringify({ query });
  const replies = new Set<string>();
  let left = REQUESTS;
  const connection = async () => {
    while (left-- > 0) replies.add(await send(body));
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  parentPort!.postMessage([...replies].map((reply) => JSON.parse(reply)));
});
