import { context, SpanStatusCode } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { Cache, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { instrument } from 'tiercache/otel';
import { expect, it } from 'vitest';
import { gatedLoader } from '../support/gates.js';
import { AsyncMapStorage } from '../support/map-storages.js';

context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());

class Reader extends MetricReader {
  protected async onShutdown() {}
  protected async onForceFlush() {}
}

function setUp() {
  const [reader, exporter] = [new Reader(), new InMemorySpanExporter()];
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  });
  const cache = new ExpirationStrategy([new MemoryStorage(), new AsyncMapStorage()]);
  const meterProvider = new MeterProvider({ readers: [reader] });
  const stop = instrument(cache, { name: 'app', meterProvider, tracerProvider });
  return { cache, reader, exporter, stop, tracer: tracerProvider.getTracer('test') };
}

it('gives metrics by method and by tier, with no key in a label', async () => {
  const { cache, reader } = setUp();
  class Users {
    @Cache(cache)
    async find(id: string) {
      return id;
    }
  }
  for (let n = 0; n < 3; n++) await new Users().find('secret-id');
  await cache.getItem('secret-key');
  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  const points = (name: string) =>
    Object.fromEntries(
      metrics
        .find(({ descriptor }) => descriptor.name === `tiercache.${name}`)!
        .dataPoints.map(({ attributes: it, value }) => [
          it['cache.method'] ?? it['cache.tier'],
          value,
        ]),
    );
  expect(points('hits')).toEqual({ 'Users:find': 2, '(direct)': 0 });
  expect(points('misses')).toEqual({ 'Users:find': 1, '(direct)': 1 });
  expect(points('tier.hits')).toEqual({ memory: 2, AsyncMapStorage: 0 });
  expect(points('tier.up')).toEqual({ memory: 1, AsyncMapStorage: 1 });
  expect(points('load.duration')).toMatchObject({ 'Users:find': { count: 1 } });
  expect(JSON.stringify(metrics)).not.toContain('secret');
});

it("puts a load's span between its caller's and the loader's own", async () => {
  const { cache, exporter, tracer } = setUp();
  await tracer.startActiveSpan('request', async (request) => {
    for (let n = 0; n < 2; n++)
      await cache.getOrSet('k', async () => (tracer.startSpan('query').end(), 1));
    request.end();
  });
  const spans = exporter.getFinishedSpans();
  expect(spans.map(({ name }) => name)).toEqual(['query', 'tiercache.load', 'request']);
  for (const n of [0, 1]) {
    expect(spans[n].parentSpanContext?.spanId).toBe(spans[n + 1].spanContext().spanId);
  }
});

it('ends the span of a load that fails or hangs, and none once stopped', async () => {
  const { cache, exporter, stop } = setUp();
  await expect(cache.getOrSet('a', () => JSON.parse(''))).rejects.toThrow(SyntaxError);
  await expect(cache.getOrSet('b', gatedLoader().load, { timeout: '1ms' })).rejects.toThrow(
    /timeout/,
  );
  expect(() => instrument(cache)).toThrow(/already instrumented/);
  stop();
  await cache.getOrSet('c', () => 1);
  expect(
    exporter.getFinishedSpans().map((it) => [it.status.code, it.attributes['error.type']]),
  ).toEqual([
    [SpanStatusCode.ERROR, 'SyntaxError'],
    [SpanStatusCode.ERROR, 'CacheTimeoutError'],
  ]);
});
