<!-- The RTMP and SRT ports. Each folder beside this file is a virtual host behind them. -->
<Adaptor>
  <HostPortList>
    <HostPort>${ADAPTOR.HOSTPORT}</HostPort>
  </HostPortList>

  <!-- A UDP port. Without a HostPort, SRT is off. -->
  <SRT>
    <HostPort>:8890</HostPort>
    <!-- For encoders that send no stream id: <DefaultStream>live/livestream</DefaultStream> -->
  </SRT>

  <!-- Addresses, blocks and domains that may not connect: <Deny>198.51.100.0/24</Deny> -->

  <!-- For the ports with TLS, relative to this folder:
  <SSL>
    <SSLServerCtx>
      <SSLCertificateFile>fullchain.pem</SSLCertificateFile>
      <SSLCertificateKeyFile>privkey.pem</SSLCertificateKeyFile>
    </SSLServerCtx>
  </SSL>
  -->
</Adaptor>
