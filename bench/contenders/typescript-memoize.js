// Its README: `expiring` gives a lifetime, and the key is the first argument itself unless a
// `hashFunction` makes one. Equal objects need that to meet.
import { Memoize } from 'typescript-memoize';

export default function setUp({ hasObjectArgument, variant }) {
  return (ttl) =>
    Memoize({
      expiring: variant === 'no-expiry' ? undefined : ttl * 1000,
      hashFunction: hasObjectArgument ? (query) => JSON.stringify(query) : undefined,
    });
}
