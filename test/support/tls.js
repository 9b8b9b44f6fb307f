// A pre-shared key makes real TLS without a certificate.
const psk = Buffer.alloc(16, 1);
const ciphers = 'PSK+HIGH';

module.exports = {
  serverOptions: { ciphers, pskCallback: () => psk },
  clientOptions: {
    ciphers,
    pskCallback: () => ({ psk, identity: 'test' }),
    checkServerIdentity() {},
  },
};
