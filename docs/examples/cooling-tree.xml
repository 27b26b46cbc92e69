<?xml version="1.0"?>
<opsa-mef>
  <define-fault-tree name="cooling">
    <define-gate name="no_cooling">
      <and><gate name="line_a"/><gate name="line_b"/></and>
    </define-gate>
    <define-gate name="line_a">
      <or><basic-event name="pump_a"/><gate name="no_power"/></or>
    </define-gate>
    <define-gate name="line_b">
      <or><basic-event name="pump_b"/><gate name="no_power"/></or>
    </define-gate>
    <define-gate name="no_power">
      <and><basic-event name="grid"/><basic-event name="diesel"/></and>
    </define-gate>
  </define-fault-tree>
  <model-data>
    <define-parameter name="pump_rate"><float value="1e-4"/></define-parameter>
    <define-basic-event name="pump_a">
      <exponential><parameter name="pump_rate"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="pump_b">
      <exponential><parameter name="pump_rate"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="grid">
      <exponential><float value="5e-5"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="diesel"><float value="0.02"/></define-basic-event>
  </model-data>
</opsa-mef>
