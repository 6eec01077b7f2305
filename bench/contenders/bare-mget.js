// The baseline for many ids: one MGET for a batch, or for the calls of one tick, and JSON.parse.
import { connect, decoratorFrom } from './shared.js';

export default async function setUp(spec) {
  const client = await connect(spec);
  return decoratorFrom(spec.api === 'batch' ? perBatch(client) : perTick(client));
}

function perBatch(client) {
  return ({ load, name, ttl }) =>
    async (ids) => {
      const keys = ids.map((id) => `bare:${name}:${id}`);
      const texts = await client.mget(keys);
      if (!texts.includes(null)) return texts.map((text) => JSON.parse(text));
      // The batches of a case are held whole or not at all.
      const values = await load(ids);
      const writes = client.pipeline();
      values.forEach((value, i) => writes.set(keys[i], JSON.stringify(value), 'EX', ttl));
      await writes.exec();
      return values;
    };
}

function perTick(client) {
  let waiting = [];
  async function flush() {
    const calls = waiting;
    waiting = [];
    const texts = await client.mget(calls.map(({ key }) => key));
    calls.forEach(({ resolve, fill, id, key }, i) =>
      resolve(texts[i] === null ? fill(id, key) : JSON.parse(texts[i])),
    );
  }
  return ({ load, name, ttl }) => {
    async function fill(id, key) {
      const value = await load(id);
      await client.set(key, JSON.stringify(value), 'EX', ttl);
      return value;
    }
    return (id) =>
      new Promise((resolve) => {
        const count = waiting.push({ resolve, fill, id, key: `bare:${name}:${id}` });
        if (count === 1) process.nextTick(flush);
      });
  };
}
