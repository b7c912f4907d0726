<Application>
  <JSEngine>
    <ApplicationObject>
      <config>
        <!-- A long secret of your choice. -->
        <key></key>
        <!-- Such as rtmps://ingest.example.com/live/abc -->
        <destination></destination>
      </config>
    </ApplicationObject>
  </JSEngine>
  <SharedObjManager>
    <ClientAccess>false</ClientAccess>
  </SharedObjManager>
</Application>
