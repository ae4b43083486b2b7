<?xml version="1.0" encoding="UTF-8"?>
<ModelInformation>
  <Resources>
    <Resource name="port" limit="1" latency="2" blockingTime="1"/>
    <Resource name="mul" limit="2" latency="3" blockingTime="2"><Cost name="DSP" demand="1"/></Resource>
    <Resource name="adder" limit="-1" latency="1" blockingTime="1"/>
  </Resources>
</ModelInformation>
