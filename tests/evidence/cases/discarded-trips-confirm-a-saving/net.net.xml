<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20" junctionCornerDetail="5" limitTurnSpeed="5.50" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/net_file.xsd">
    <location netOffset="0.00,0.00" convBoundary="0.00,0.00,3000.00,0.00" origBoundary="0.00,0.00,3000.00,0.00" projParameter="!"/>
    <edge id=":s_0" function="internal">
        <lane id=":s_0_0" index="0" speed="15.00" length="0.10" shape="600.00,-1.60 600.00,-1.60"/>
    </edge>
    <edge id="in" from="o" to="s" priority="-1">
        <lane id="in_0" index="0" speed="15.00" length="600.00" shape="0.00,-1.60 600.00,-1.60"/>
    </edge>
    <edge id="out" from="s" to="d" priority="-1">
        <lane id="out_0" index="0" speed="15.00" length="2400.00" shape="600.00,-1.60 3000.00,-1.60"/>
    </edge>
    <tlLogic id="s" type="static" programID="0" offset="0">
        <phase duration="27" state="G"/>
        <phase duration="3"  state="y"/>
        <phase duration="30" state="r"/>
    </tlLogic>
    <junction id="d" type="dead_end" x="3000.00" y="0.00" incLanes="out_0" intLanes="" shape="3000.00,-3.20 3000.00,0.00"/>
    <junction id="o" type="dead_end" x="0.00" y="0.00" incLanes="" intLanes="" shape="0.00,0.00 0.00,-3.20"/>
    <junction id="s" type="traffic_light" x="600.00" y="0.00" incLanes="in_0" intLanes=":s_0_0" shape="600.00,0.00 600.00,-3.20 600.00,0.00">
        <request index="0" response="0" foes="0" cont="0"/>
    </junction>
    <connection from="in" to="out" fromLane="0" toLane="0" via=":s_0_0" tl="s" linkIndex="0" dir="s" state="O"/>
    <connection from=":s_0" to="out" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
