// The baseline for one caller: GET and JSON.parse. Auto-pipelining would only delay it.
import { connect, decoratorFrom } from './shared.js';

export default async function setUp(spec) {
  const client = await connect(spec);
  return decoratorFrom(({ load, name, ttl }) => async (id) => {
    const key = `bare:${name}:${id}`;
    const text = await client.get(key);
    if (text !== null) return JSON.parse(text);
    const value = await load(id);
    await client.set(key, JSON.stringify(value), 'EX', ttl);
    return value;
  });
}
