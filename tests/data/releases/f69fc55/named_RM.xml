<?xml version="1.0" encoding="UTF-8"?>
<ModelInformation>
  <Resources>
    <Resource name="port" limit="1" latency="2" blockingTime="1" physicalDelay="0.0"/>
    <Resource name="mul" limit="2" latency="3" blockingTime="2" physicalDelay="0.0"/>
    <Resource name="unlimited_1" limit="-1" latency="1" blockingTime="0" physicalDelay="0.0"/>
  </Resources>
</ModelInformation>
