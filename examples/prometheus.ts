// Serves the cache's metrics to Prometheus through OpenTelemetry, until Ctrl+C.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { Cache, ExpirationStrategy, MemoryStorage } from 'tiercache';
import { instrument } from 'tiercache/otel';

const host = '127.0.0.1';
const port = Number(process.env.PORT ?? 9464);
const exporter = new PrometheusExporter({ preventServerStart: true });
const meterProvider = new MeterProvider({ readers: [exporter] });

const cache = new ExpirationStrategy(new MemoryStorage({ max: 1000 }));
instrument(cache, { name: 'weather', meterProvider });

class Weather {
  @Cache(cache, { ttl: '10m' })
  async forecast(city: string): Promise<string> {
    await sleep(20); // A slow service.
    return `Rain in ${city}`;
  }
}

const weather = new Weather();
for (const city of ['Oslo', 'Lima', 'Oslo', 'Oslo', 'Lima']) await weather.forecast(city);

// The exporter's own server would not keep this program alive.
const server = createServer((request, response) =>
  exporter.getMetricsRequestHandler(request, response),
);
await once(server.listen(port, host), 'listening');
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close());
console.log(`Metrics are at http://${host}:${port}/metrics`);
