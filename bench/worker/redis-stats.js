/** A counter from `INFO stats`. Only one worker runs at a time, so its changes are that one's. */
export async function redisCounter(client, name) {
  return Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(await client.info('stats'))[1]);
}
