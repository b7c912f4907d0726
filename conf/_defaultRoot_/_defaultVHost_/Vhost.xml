<VirtualHost>
  <!-- Limits and grants for handlers. They are here so that an application cannot give them to itself. -->
  <Sandbox>
    <!-- Seconds that handlers may run without yielding. -->
    <MaxBlockTime>5</MaxBlockTime>
    <!-- Megabytes for each application's process. -->
    <MaxMemory>256</MaxMemory>
    <!-- Seconds that a gate may take to decide. -->
    <MaxGateTime>30</MaxGateTime>

    <!-- For one application:
    <Application name="restream">
      <AllowNet>ingest.example.com:443</AllowNet>
      <AllowEnv>RESTREAM_KEY</AllowEnv>
    </Application>
    -->
  </Sandbox>
</VirtualHost>
