import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { Event } from 'asyncio-ts';
import { request } from 'asyncio-ts/http';
import { certificates } from '../support/certificates.js';
import { needs } from '../support/needs.js';
import { check, dial, get, nodeServer, serving, tlsServer, until } from './support.js';

const textOf = async (url, tls) => (await request(url, { tls })).text();

/** Answers with the name in the client's certificate, or redirects to the URL in the query. */
function identify({ url, socket }, response) {
  const location = url.split('?')[1];
  if (location === undefined) response.end(socket.getPeerCertificate().subject?.CN ?? 'nobody');
  else response.writeHead(302, { location }).end();
}

describe('HTTP over TLS', needs('openssl'), () => {
  check('request verifies the certificate and the host name', async (t) => {
    const { ca, elsewhere, selfSigned } = certificates();
    const [misnamed, unsigned] = [await tlsServer(t, elsewhere, identify), await tlsServer(t, selfSigned, identify)];
    await assert.rejects(textOf(misnamed.url, { ca }), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
    await assert.rejects(textOf(unsigned.url, { ca }), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
    assert.equal(await textOf(misnamed.url, { ca, servername: 'elsewhere.test' }), 'nobody');
  });

  check('a connection that passed a lax check never serves a strict request', async (t) => {
    const { ca, elsewhere } = certificates();
    const peer = await tlsServer(t, elsewhere, identify);
    for (const lax of [{ rejectUnauthorized: false }, { checkServerIdentity() {} }]) {
      const before = peer.accepted;
      for (const _ of [1, 2]) assert.equal(await textOf(peer.url, { ca, ...lax }), 'nobody');
      // Newer versions of Node never reuse a connection that a function has checked.
      if (lax.checkServerIdentity === undefined) assert.equal(peer.accepted, before + 1);
      await assert.rejects(textOf(peer.url, { ca }), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
    }
  });

  check('an option that is undefined keeps its default', async (t) => {
    const { ca, elsewhere, selfSigned } = certificates();
    const tls = { ca, rejectUnauthorized: undefined, checkServerIdentity: undefined, servername: undefined };
    const [misnamed, unsigned] = [await tlsServer(t, elsewhere, identify), await tlsServer(t, selfSigned, identify)];
    await assert.rejects(textOf(misnamed.url, tls), { code: 'ERR_TLS_CERT_ALTNAME_INVALID' });
    await assert.rejects(textOf(unsigned.url, tls), { code: 'DEPTH_ZERO_SELF_SIGNED_CERT' });
  });

  check("a client's certificate is shown only to the origin, and for the request, that it was given for", async (t) => {
    const { ca, client, server } = certificates();
    const tls = { ...server, ca, requestCert: true, rejectUnauthorized: false };
    const [first, second] = [await serving(identify, { tls }), await serving(identify, { tls })];
    const plain = await nodeServer(t, identify);
    const known = { ca, ...client };
    assert.equal(await textOf(`${first.url}?/`, known), 'client');
    assert.equal(await textOf(first.url, { ca }), 'nobody');
    assert.equal(await textOf(`${first.url}?${second.url}`, known), 'nobody');
    assert.equal(await textOf(`${plain.url}?${second.url}`, known), 'client');
  });

  check('serve goes on after clients that speak no TLS, distrust it or lack a certificate', async () => {
    const { ca, client, server } = certificates();
    const { url, port } = await serving(identify, { tls: { ...server, ca, requestCert: true } });
    assert.doesNotMatch(await dial(port, get()).closed, /HTTP/);
    await assert.rejects(textOf(url, client), { code: /SELF_SIGNED|UNABLE_TO_VERIFY/ });
    await assert.rejects(textOf(url, { ca }), { code: /CERTIFICATE_REQUIRED|ECONNRESET/ });
    assert.equal(await textOf(url, { ca, ...client }), 'client');
  });

  check('close answers the request in flight, and does not wait for a handshake that never comes', async () => {
    const { ca, server: tls } = certificates();
    const [waiting, closing] = [new Event(), new Event()];
    const handler = async (_, response) => {
      waiting.set();
      await closing.wait();
      response.end('answered');
    };
    const { server, url, port } = await serving(handler, { tls, shutdownTimeout: null });
    const silent = dial(port);
    await until(() => !silent.socket.connecting);
    const answer = textOf(url, { ca });
    await waiting.wait();
    server.close();
    closing.set();
    assert.equal(await answer, 'answered');
    await Promise.all([server.waitClosed(), silent.closed]);
  });
});
