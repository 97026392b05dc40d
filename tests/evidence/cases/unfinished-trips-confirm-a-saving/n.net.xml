<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">
    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,4200.00,0.00" origBoundary="0.00,0.00,4200.00,0.00" projParameter="!"/>
    <edge id=":u_0" function="internal">
        <lane id=":u_0_0" index="0" speed="13.89" length="0.10" shape="4000.00,-1.60 4000.00,-1.60"/>
    </edge>
    <edge id="in" from="s" to="u" priority="-1">
        <lane id="in_0" index="0" speed="13.89" length="4000.00" shape="0.00,-1.60 4000.00,-1.60"/>
    </edge>
    <edge id="out" from="u" to="t" priority="-1">
        <lane id="out_0" index="0" speed="13.89" length="200.00" shape="4000.00,-1.60 4200.00,-1.60"/>
    </edge>
    <tlLogic id="u" type="static" programID="0" offset="0">
        <phase duration="82" state="G"/>
        <phase duration="3"  state="y"/>
        <phase duration="5"  state="r"/>
    </tlLogic>
    <junction id="s" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-3.20"/>
    <junction id="t" type="dead_end" x="4200.00" y="0.00" incLanes="out_0" intLanes="" shape="4200.00,-3.20 4200.00,0.00"/>
    <junction id="u" type="traffic_light" x="4000.00" y="0.00" incLanes="in_0" intLanes=":u_0_0" shape="4000.00,0.00 4000.00,-3.20 4000.00,0.00">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <connection from="in" to="out" fromLane="0" toLane="0" via=":u_0_0" tl="u" linkIndex="0" dir="s" state="O"/>
    <connection from=":u_0" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
